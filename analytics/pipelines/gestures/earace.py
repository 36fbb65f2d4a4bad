"""EarACE's taps and slides on the face: an energy detector, and a forest with a null class.

Cao, Cai, Yu, Li and Luo, "EarACE: Empowering Versatile Acoustic Sensing via Earable Active Noise
Cancellation Platform", IMWUT 2023, section 4.2.

Departures, and readings where the paper is open:
- The forest is of extremely randomized trees. The paper's best classifier is a random forest.
- It says when a gesture starts. Here one ends when the energy has stayed under the threshold of
  its start for 100 ms, or after 2 s.
- The detector uses the sum of the ears' energies, every 5 ms, in audio at 8 kHz or less.
- It gives no frames for the MFCCs. Here they are 30 ms long, and their values are averaged.
- The null class is whatever the detector finds outside the labelled spans, with some of the
  background between them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analytics.learning.classifiers import fit_forest, predict_probabilities
from analytics.learning.model import Model
from analytics.pipelines.gestures.audio_input import label_at, read_ears, training_recordings
from analytics.pipelines.gestures.earace_features import earace_features
from analytics.pipelines.gestures.measures import count_gestures
from analytics.pipelines.interface import Analysis, UnfitInput
from analytics.pipelines.labels import is_class, true_events
from analytics.pipelines.resampling import Stretch
from ingest.recording import Recording, Span

WINDOW_S = 0.03
PAST_S = 0.1
ONSET_RATIO = 2.0
TREES = 100
HOP_S = 0.005
MAX_GESTURE_S = 2.0
MIN_RATE_HZ, MAX_RATE_HZ = 1000.0, 8000.0  # the rustle of a slide lies above the body's thuds
BACKGROUND_EVERY_S = 2.0


def train(recordings: Sequence[Recording]) -> Model:
    usable = training_recordings(recordings, MIN_RATE_HZ)
    rate_hz = min(MAX_RATE_HZ, *(audio.rate_hz for _, audio in usable))
    features, labels = [], []
    for recording, _ in usable:
        spans = [*true_events(recording), *(s for s in recording.spans if not is_class(s.label))]
        for stretch in read_ears(recording, MIN_RATE_HZ, rate_hz):
            for rows, label in _training_segments(stretch, spans):
                features.append(_features(stretch, rows))
                labels.append(label)
    classes = sorted(set(labels) - {""})
    if not classes:
        raise UnfitInput("there is nothing to learn from: no labelled span holds a sound")
    targets = np.array([[*classes, ""].index(label) for label in labels], np.intp)
    settings = {"ears": len(usable[0][1].channels), "rate_hz": rate_hz}
    return Model(tuple(classes), fit_forest(np.array(features), targets, TREES, 1), settings)


def apply(recording: Recording, model: Model) -> Analysis:
    rate_hz, events = model.settings["rate_hz"], []
    stretches = read_ears(recording, rate_hz, rate_hz, model)
    for stretch in stretches:
        if sounds := list(_detect(stretch)):
            features = np.array([_features(stretch, rows) for rows in sounds])
            numbers = predict_probabilities(model.arrays, features).argmax(axis=1)
            events += [
                Span(*_bounds_s(stretch, rows), model.classes[number])
                for rows, number in zip(sounds, numbers, strict=True)
                if number < len(model.classes)
            ]
    return count_gestures(events, sum(stretch.duration_s for stretch in stretches))


def _detect(stretch: Stretch) -> Iterator[slice]:
    hop = round(HOP_S * stretch.rate_hz)
    window, past, longest = (round(each_s / HOP_S) for each_s in (WINDOW_S, PAST_S, MAX_GESTURE_S))
    power = ((stretch.values - stretch.values.mean(axis=0)) ** 2).sum(axis=1)
    blocks = power[: len(power) // hop * hop].reshape(-1, hop).sum(axis=1)
    energy = sliding_window_view(blocks, window).sum(axis=1)
    thresholds = ONSET_RATIO * sliding_window_view(energy[:-1], past).mean(axis=1)
    end = 0
    for start in (past + np.flatnonzero(energy[past:] > thresholds)).tolist():
        if start >= end:
            loud = np.flatnonzero(energy[start : start + longest] > thresholds[start - past])
            last = loud[np.argmax(np.diff(loud, append=longest + past) > past)]
            end = start + int(last) + window
            yield slice(start * hop, end * hop)


def _training_segments(stretch: Stretch, spans: Sequence[Span]) -> Iterator[tuple[slice, str]]:
    """Yield each detected sound with its label, and background segments for the null class."""
    for rows in _detect(stretch):
        if is_class(label := label_at(spans, sum(_bounds_s(stretch, rows)) / 2)):
            yield rows, label
    size, step = (round(each_s * stretch.rate_hz) for each_s in (PAST_S, BACKGROUND_EVERY_S))
    for first in range(0, len(stretch.values) - size, step):
        rows = slice(first, first + size)
        if not any(label_at(spans, edge_s) for edge_s in _bounds_s(stretch, rows)):
            yield rows, ""


def _features(stretch: Stretch, rows: slice) -> list[float]:
    ears = stretch.values[rows].T
    return [value for ear in ears for value in earace_features(ear - ear.mean(), stretch.rate_hz)]


def _bounds_s(stretch: Stretch, rows: slice) -> tuple[float, float]:
    start_s = stretch.start_s + rows.start / stretch.rate_hz
    return start_s, start_s + (rows.stop - rows.start) / stretch.rate_hz
