"""The default learner: randomized trees on gravity-aligned features of 4 s of motion.

One forest reads the accelerometer alone. A second also reads the gyroscope, and is trained on the
recordings that have one, so that having a gyroscope is never itself a clue to the activity.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.learning.classifiers import fit_forest, predict_probabilities
from analytics.learning.model import Arrays, Model
from analytics.pipelines.activity.label_smoothing import analysis_of, spans_of, viterbi_path
from analytics.pipelines.activity.motion_features import acc_features, gyro_features
from analytics.pipelines.activity.training_windows import (
    encode_labels,
    read_usable,
    subsample_by_class,
    window_labels,
)
from analytics.pipelines.activity.windows import (
    MIN_DURATION_S,
    MIN_RATE_HZ,
    NO_MOTION,
    RATE_HZ,
    sliding_windows,
)
from analytics.pipelines.interface import Analysis, UnfitInput
from analytics.pipelines.resampling import (
    Stretch,
    motion_stretches,
    optional_stream,
    require_stream,
)
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

WINDOW_S = 4.0
HOP_S = 1.0
TREES = 100
SWITCH_COST = 4.0  # windows overlap fourfold, so this is about one window's own evidence
# Other people do the same thing slower or faster, so training also sees each recording that way.
TEMPOS = (1.0, 0.85, 1.18)
MAX_WINDOWS = 40_000  # bounds the time to train and the model's size
_EDGE_PAD_SAMPLES = 10


@dataclass(frozen=True, eq=False)
class _WindowFeatures:
    """The features of each window of one stretch."""

    start_s: float
    end_s: float
    centres_s: Floats
    fit: NDArray[np.bool_]
    acc: Floats
    gyro: Floats  # NaN where the gyroscope has no samples


def train(recordings: Sequence[Recording]) -> Model:
    found = [each for own in read_usable(_labelled_features, recordings) for each in own]
    labels, acc, gyro = (np.concatenate(column) for column in zip(*found, strict=True))
    classes, numbers = encode_labels(labels)
    arrays = _fit_arrays("acc", acc, numbers)
    has_gyro = np.isfinite(gyro).all(axis=1)
    # A forest that had never seen some activity would vote against it.
    if len(set(numbers[has_gyro])) == len(classes):
        arrays |= _fit_arrays("both", np.hstack([acc, gyro])[has_gyro], numbers[has_gyro])
    return Model(classes, arrays, {"gyro_share": float(has_gyro.mean())})


def apply(recording: Recording, model: Model) -> Analysis:
    spans = []
    for part in _features(recording, 1.0, HOP_S):
        shares = predict_probabilities(_forest(model, "acc"), part.acc)
        has_gyro = np.isfinite(part.gyro).all(axis=1)
        if (both := _forest(model, "both")) and has_gyro.any():
            # The second forest is weighted by the share of the training data that it saw.
            with_gyro = predict_probabilities(both, np.hstack([part.acc, part.gyro])[has_gyro])
            shares[has_gyro] += model.settings["gyro_share"] * (with_gyro - shares[has_gyro])
        path = viterbi_path(shares, SWITCH_COST)
        labels = [model.classes[at] if fit else "" for at, fit in zip(path, part.fit, strict=True)]
        spans += spans_of(labels, part.centres_s, part.start_s, part.end_s)
    if not spans:
        raise UnfitInput(NO_MOTION)
    return analysis_of(spans, model.classes)


def _labelled_features(recording: Recording) -> list[tuple[NDArray[np.str_], Floats, Floats]]:
    found = []
    for tempo in TEMPOS:
        for part in _features(recording, tempo, WINDOW_S / 2):
            reach_s = min(WINDOW_S * tempo, part.end_s - part.start_s) / 2
            labels = window_labels(recording, part.centres_s, reach_s)
            if (kept := part.fit & (labels != "")).any():
                found.append((labels[kept], part.acc[kept], part.gyro[kept]))
    if not found:
        raise UnfitInput(
            f"no {MIN_DURATION_S:g} s of acceleration with gravity have a single label"
        )
    return found


def _features(recording: Recording, tempo: float, hop_s: float) -> Iterator[_WindowFeatures]:
    """Compute each stretch's window features. A `tempo` above 1 plays the movement faster."""
    rate_hz = RATE_HZ / tempo  # sparser samples than the features assume look faster
    acc, gyro = (
        require_stream(recording, Kind.ACC, MIN_RATE_HZ),
        optional_stream(recording, Kind.GYRO, MIN_RATE_HZ),
    )
    gyros = list(motion_stretches(gyro, rate_hz=rate_hz, shortest_s=MIN_DURATION_S)) if gyro else []
    for stretch in motion_stretches(acc, rate_hz=rate_hz, shortest_s=MIN_DURATION_S):
        both = replace(stretch, values=np.hstack([stretch.values, _gyro_during(stretch, gyros)]))
        batches = []
        for windows in sliding_windows(both, WINDOW_S * tempo, hop_s):
            accs, rates = windows.values[:, :3], windows.values[:, 3:]
            # A gyroscope that is switched off may be logged as a constant.
            alive = np.ptp(rates, axis=2).max(axis=1) > 1e-9
            own = gyro_features(accs[alive], rates[alive])
            gyro_rows = np.full((len(accs), own.shape[1]), np.nan)
            gyro_rows[alive] = own
            batches.append((windows.centres_s, windows.feel_gravity, acc_features(accs), gyro_rows))
        columns = (np.concatenate(column) for column in zip(*batches, strict=True))
        yield _WindowFeatures(stretch.start_s, stretch.start_s + stretch.duration_s, *columns)


def _gyro_during(stretch: Stretch, gyros: Sequence[Stretch]) -> Floats:
    """Return the gyroscope at the stretch's times, and NaN where it has no samples."""
    values = np.full(stretch.values.shape, np.nan)
    for gyro in gyros:
        first = round((gyro.start_s - stretch.start_s) * stretch.rate_hz)
        # Two sensors seldom start and stop on the same sample.
        held = np.pad(gyro.values, ((_EDGE_PAD_SAMPLES, _EDGE_PAD_SAMPLES), (0, 0)), "edge")
        first -= _EDGE_PAD_SAMPLES
        part = held[max(0, -first) : max(0, len(values) - first)]
        values[max(0, first) : max(0, first) + len(part)] = part
    return values


def _fit_arrays(name: str, features: Floats, numbers: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
    rows = subsample_by_class(numbers, MAX_WINDOWS)
    forest = fit_forest(features[rows], numbers[rows], TREES)
    return {f"{name}.{key}": array for key, array in forest.items()}


def _forest(model: Model, name: str) -> Arrays:
    arrays = model.arrays.items()
    return {key.partition(".")[2]: array for key, array in arrays if key.startswith(f"{name}.")}
