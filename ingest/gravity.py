"""Finds gravity in an accelerometer's values: it is what stays, and its length is steady."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.sample_rates import Floats, measure_rate_hz
from ingest.stream_kinds import GRAVITY

_MAX_WINDOWS = 2000
_MAX_SAMPLES = 20_000
_STEADY_WITHIN = 0.2
# Of the lengths of random vectors, 36% lie that near to their median.
_STEADY_SHARE = 0.6


@dataclass(frozen=True)
class Length:
    """The usual length of some vectors, in the file's numbers."""

    median: float
    steady: bool

    def is_one_g(self, within: float = 0.1) -> bool:
        """Return whether it is steadily 1 g, written in g or in m/s^2."""
        return self.steady and any(abs(self.median / g - 1) < within for g in (1, GRAVITY))


def sample_length(values: NDArray[Any]) -> Length:
    return _summarize(_sample_lengths(values))


def gravity_length(values: NDArray[Any], times_s: Floats) -> Length:
    """Measure what stays over a second. If the sensor spins, single samples show gravity better."""
    single, lengths = sample_length(values), mean_lengths(values, times_s)
    lasting = _summarize(lengths) if len(lengths) else single
    if len(lengths) < 5:  # too few to vary
        lasting = Length(lasting.median, single.steady and lasting.median > 0.6 * single.median)
    return single if single.steady and not lasting.steady else lasting


def mean_lengths(values: NDArray[Any], times_s: Floats) -> Floats:
    """Return the mean vector's length in some whole seconds: movement cancels, gravity stays."""
    width = int(np.clip(measure_rate_hz(times_s[:5000]), 1, len(values)))
    count = len(values) // width
    starts = np.arange(0, count, max(1, count // _MAX_WINDOWS)) * width
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = np.linalg.norm(values[starts[:, None] + np.arange(width)].mean(axis=1), axis=1)
    return np.asarray(lengths[np.isfinite(lengths)])


def is_exactly_gravity(values: NDArray[Any]) -> bool:
    """Detect the gravity that a sensor fusion puts out: it has one length, and no noise in it."""
    lengths = _sample_lengths(values)
    if not _summarize(lengths).is_one_g(0.02):
        return False
    low, high = np.quantile(lengths, [0.05, 0.95])
    return bool(high - low < 0.002 * high)


def has_mean_near_zero(values: NDArray[Any], gravity: float) -> bool:
    """Return whether vectors average out, beside a gravity of the given length."""
    sample = values[:: max(1, len(values) // _MAX_SAMPLES)]
    sample = sample[np.isfinite(sample).all(axis=1)]
    if not len(sample):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        mean, typical = np.linalg.norm(sample.mean(axis=0)), sample_length(sample).median
    return bool(mean < max(0.05 * gravity, 0.3 * typical))


def _sample_lengths(values: NDArray[Any]) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = np.linalg.norm(values[:: max(1, len(values) // _MAX_SAMPLES)], axis=1)
    return np.asarray(lengths[np.isfinite(lengths)])


def _summarize(lengths: Floats) -> Length:
    median = float(np.median(lengths)) if len(lengths) else 0.0
    near = np.abs(lengths - median) < _STEADY_WITHIN * median
    return Length(median, median > 0 and near.mean() >= _STEADY_SHARE)
