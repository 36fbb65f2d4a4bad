"""Orientation: a quaternion and its negative are one rotation, so plain averages do not apply."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.recording import Series, Signal
from ingest.sample_rates import Floats
from policies.redaction import window_statistics
from policies.redaction.downsampling import limit_rate, rate_limit_transform
from policies.redaction.lazy_samples import MappedSamples
from policies.redaction.transform import Columns, Transform

COLUMNS: Columns = (("movement", "rad"),)


def rate_limit(limit_hz: float) -> Transform:
    """Lower the rate, and keep each sample a unit quaternion."""
    return replace(rate_limit_transform(limit_hz), apply=partial(_limit_rate, limit_hz))


def movement(period_s: float, signal: Signal) -> Series:
    """Compute each window's RMS angle from its mean orientation.

    The largest eigenvalue of the mean of q qᵀ is the mean of cos²(angle / 2), whatever the signs.
    """
    width = len(signal.channels)

    def products(rows: NDArray[Any]) -> Floats:
        unit = _normalized(rows)
        return (unit[:, :, None] * unit[:, None, :]).reshape(len(unit), width * width)

    outer = replace(
        signal, samples=MappedSamples(signal.samples, products), channels=signal.channels * width
    )
    found = window_statistics.summarize_windows(outer, period_s)
    largest = np.linalg.eigvalsh(np.nan_to_num(found.mean).reshape(-1, width, width))[:, -1:]
    angles = np.where(np.isnan(found.mean[:, :1]), np.nan, 2 * np.arccos(largest.clip(0, 1) ** 0.5))
    return window_statistics.feature_series(signal, found.numbers, period_s, angles, COLUMNS)


class _WithoutSignFlips:
    """A signal's unit quaternions, each with the sign that is nearer to the one before it."""

    def __init__(self, signal: Signal) -> None:
        self._samples = signal.samples
        self.shape, self.dtype = signal.samples.shape, signal.samples.dtype
        signs, last = [], np.zeros((1, len(signal.channels)))
        for block in signal.blocks():
            unit, own = _normalized(block), np.ones(len(block), np.int8)
            if (present := np.isfinite(unit).all(axis=1)).any():
                chain = np.concatenate([last, unit[present]])
                own[present] = np.cumprod(np.where((chain[1:] * chain[:-1]).sum(axis=1) < 0, -1, 1))
                last = chain[-1:] * own[present][-1]
            signs.append(own)
        self._signs = np.concatenate(signs)

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        return _normalized(self._samples[rows]) * self._signs[rows, None]


def _limit_rate(limit_hz: float, signal: Signal) -> Signal | None:
    continuous = replace(signal, samples=_WithoutSignFlips(signal))
    if (slow := limit_rate(continuous, limit_hz)) is None:
        return None
    if slow is continuous:
        return signal
    dtype = signal.samples.dtype
    return replace(
        slow, samples=MappedSamples(slow.samples, lambda q: _normalized(q).astype(dtype))
    )


def _normalized(rows: NDArray[Any]) -> Floats:
    """Scale each row to length 1. A row of zeros is no rotation at all, and becomes NaN."""
    values = np.asarray(rows, np.float64)
    with np.errstate(all="ignore"):
        return np.asarray(values / np.linalg.norm(values, axis=1, keepdims=True))
