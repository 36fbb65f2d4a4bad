"""Gesture recognition with the neural networks, which classify the middle of each window."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from analytics.learning.model import Model
from analytics.pipelines.activity import neural_training
from analytics.pipelines.gestures.augmentation import MAX_GESTURE_S
from analytics.pipelines.gestures.measures import count_gestures
from analytics.pipelines.interface import Analysis, UnfitInput
from analytics.pipelines.labels import is_class, true_events
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats

HOP_S = 0.12
MIDDLE, EDGE = 0.2, 0.35  # distances from a gesture's middle, in its lengths; between is unused
_NULL_CLASS = "\N{EMPTY SET}"


def train(recordings: Sequence[Recording], name: str) -> Model:
    lengths_s = [e.end_s - e.start_s for each in recordings for e in _gestures(each)]
    if not lengths_s:
        raise UnfitInput(
            f"no gesture of up to {MAX_GESTURE_S:g} s is marked: nothing to learn from"
        )
    model = neural_training.train(name, recordings, _window_labels, HOP_S)
    # The model's classes are the gestures, so the null class goes last and has no name.
    order = sorted(range(len(model.classes)), key=lambda at: model.classes[at] == _NULL_CLASS)
    settings = {
        "tasks": [model.settings["tasks"][at] for at in order],
        "length_s": float(np.median(lengths_s)),
    }
    classes = tuple(each for each in model.classes if each != _NULL_CLASS)
    return replace(model, classes=classes, settings=settings)


def apply(recording: Recording, model: Model) -> Analysis:
    events, searched_s, length_s = [], 0.0, model.settings["length_s"]
    for part in neural_training.predict_windows(recording, model, HOP_S):
        shares = ndimage.uniform_filter1d(part.by_class[:, : len(model.classes)], 3, axis=0)
        apart = max(1, 0.6 * length_s / HOP_S)
        for at in signal.find_peaks(shares.sum(axis=1), 0.5, distance=apart, prominence=0.3)[0]:
            middle_s, label = float(part.centres_s[at]), model.classes[shares[at].argmax()]
            events.append(Span(middle_s - length_s / 2, middle_s + length_s / 2, label))
        searched_s += part.stretch.duration_s
    return count_gestures(events, searched_s)


def _gestures(recording: Recording) -> list[Span]:
    return [
        each for each in true_events(recording) if 0 < each.end_s - each.start_s <= MAX_GESTURE_S
    ]


def _window_labels(recording: Recording, centres_s: Floats) -> NDArray[np.str_]:
    labels, gestures = np.full(len(centres_s), _NULL_CLASS, object), _gestures(recording)
    ignored = {*true_events(recording), *(s for s in recording.spans if not is_class(s.label))}
    for span in ignored.difference(gestures):
        labels[(span.start_s <= centres_s) & (centres_s <= span.end_s)] = ""
    for span in gestures:
        away = np.abs(centres_s - (span.start_s + span.end_s) / 2) / (span.end_s - span.start_s)
        labels[away < EDGE] = ""
        labels[away < MIDDLE] = span.label
    return labels.astype(str)
