"""The default learner: finds and classifies head gestures in a continuous IMU recording.

A forest is asked, ten times a second, which gesture has its middle here, if any. The null class
holds rest and also the edges of gestures, so no pause is needed between two. Its features are the
same at any angle in the ear. Some gestures differ only in horizontal direction, such as looking
up and looking down, so a second forest settles close calls if the earbud sits as in training.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from analytics.learning.classifiers import ClassIndices, fit_forest, predict_probabilities
from analytics.learning.model import Arrays, Model
from analytics.pipelines.gestures.augmentation import augmented_windows, read_labelled
from analytics.pipelines.gestures.gravity_alignment import (
    AlignedMotion,
    align_to_gravity,
    most_horizontal_axis,
    read_motion,
)
from analytics.pipelines.gestures.measures import count_gestures
from analytics.pipelines.gestures.motion_features import (
    invariant_features,
    oriented_features,
    smoothed,
    windows,
)
from analytics.pipelines.interface import Analysis
from analytics.pipelines.resampling import Stretch
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE

WINDOW_LENGTHS = 1.3  # of the typical gesture
HOP_S = 0.1
MIN_PROBABILITY = 0.5
MIN_GAP_LENGTHS = 0.6  # the middles of two gestures are never closer
MAX_FIT_ANGLE = 25 * DEGREE
FIXED_FOREST_FLOOR = 0.25  # the second forest can overturn odds of five to one at most
TREES = 60
_BATCH_ROWS = 8192


def train(recordings: Sequence[Recording]) -> Model:
    labelled = read_labelled(recordings)
    events = [event for each in labelled for event in each.events]
    classes = sorted({event.label for event in events})
    lengths_s = [
        float(np.median([e.end_s - e.start_s for e in events if e.label == label]))
        for label in classes
    ]
    width_s = WINDOW_LENGTHS * max(0.5, float(np.mean(lengths_s)))
    ups = np.array([each.worn.up for each in labelled])
    up = ups.mean(axis=0) / (np.linalg.norm(ups.mean(axis=0)) + 1e-12)
    samples, targets = augmented_windows(labelled, classes, most_horizontal_axis(up), width_s)
    arrays = _add_prefix("free", fit_forest(invariant_features(samples), targets, TREES, 3))
    if len(classes) > 1 and np.median(ups @ up) > np.cos(MAX_FIT_ANGLE):
        positive = targets < len(classes)
        arrays |= _add_prefix(
            "fixed", fit_forest(oriented_features(samples[positive]), targets[positive], TREES, 3)
        )
    settings = {"width_s": width_s, "lengths_s": lengths_s, "up": up.tolist()}
    return Model(tuple(classes), arrays, settings)


def apply(recording: Recording, model: Model) -> Analysis:
    motion, trained_up = read_motion(recording), np.array(model.settings["up"])
    same_fit = bool(motion.up @ trained_up > np.cos(MAX_FIT_ANGLE))
    axis = most_horizontal_axis(trained_up if same_fit else motion.up)
    events = [e for stretch in motion.stretches for e in _detect(stretch, axis, model, same_fit)]
    return count_gestures(events, motion.duration_s)


def _detect(stretch: Stretch, axis: int, model: Model, same_fit: bool) -> Iterator[Span]:
    width_s, lengths_s = model.settings["width_s"], np.array(model.settings["lengths_s"])
    smooth = smoothed(align_to_gravity(stretch, axis), width_s)
    times_s = np.arange(0, stretch.duration_s, HOP_S, dtype=np.float64)
    shares = _gesture_probabilities(smooth, times_s, model)
    rows = _pick_peaks(shares.sum(axis=1), lengths_s[shares.argmax(axis=1)])
    odds = shares[rows]
    if same_fit and len(rows) and (fixed := _strip_prefix("fixed", model.arrays)):
        features = oriented_features(windows(smooth, times_s[rows], width_s))
        odds = odds * (FIXED_FOREST_FLOOR + predict_probabilities(fixed, features))
    for middle_s, number in zip(times_s[rows], odds.argmax(axis=1), strict=True):
        half_s = min(lengths_s[number] / 2, middle_s, stretch.duration_s - middle_s)
        at_s = stretch.start_s + middle_s
        yield Span(float(at_s - half_s), float(at_s + half_s), model.classes[number])


def _gesture_probabilities(smooth: AlignedMotion, times_s: Floats, model: Model) -> Floats:
    free, width_s = _strip_prefix("free", model.arrays), model.settings["width_s"]
    shares = [
        predict_probabilities(free, invariant_features(windows(smooth, batch_s, width_s)))[:, :-1]
        for batch_s in np.array_split(times_s, len(times_s) // _BATCH_ROWS + 1)
    ]
    return np.asarray(gaussian_filter1d(np.concatenate(shares), 0.04 * width_s / HOP_S, axis=0))


def _pick_peaks(share: Floats, lengths_s: Floats) -> ClassIndices:
    """Pick gesture centres: the highest peaks first, each suppressing those too near it."""
    peaks = find_peaks(share, height=MIN_PROBABILITY)[0]
    kept = np.zeros(len(peaks), bool)
    for number in np.argsort(-share[peaks]):
        row, others = peaks[number], peaks[kept]
        needed_s = MIN_GAP_LENGTHS * (lengths_s[row] + lengths_s[others]) / 2
        kept[number] = (np.abs(others - row) * HOP_S >= needed_s).all()
    return np.asarray(peaks[kept], np.intp)


def _add_prefix(prefix: str, arrays: Arrays) -> dict[str, Floats]:
    return {f"{prefix}_{name}": array for name, array in arrays.items()}


def _strip_prefix(prefix: str, arrays: Arrays) -> Arrays:
    return {n.removeprefix(f"{prefix}_"): a for n, a in arrays.items() if n.startswith(prefix)}
