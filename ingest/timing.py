"""Rates and gaps, measured from sample times."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

GAP_PERIODS = 4.5  # a pause this many sample periods long ends an unbroken run
_BURST_SAMPLES = 64


def measure_rate_hz(times_s: Floats) -> float:
    """The rate at which the sensor sampled, whatever was lost. Zero for a single sample."""
    steps = np.diff(times_s)
    if not len(steps):
        return 0.0
    typical = float(np.median(steps[:: max(1, len(steps) // 50_000) | 1]))
    steady = (steps > 0.5 * typical) & (steps < 1.5 * typical)
    # On a steady clock a double step is a lost sample. On a jittery one it is only a late sample.
    usual = steady if steady.mean() >= 0.7 else steps <= GAP_PERIODS * typical
    if not usual.any():
        usual = steps > 0
    return float(f"{np.count_nonzero(usual) / np.sum(steps, where=usual):.9g}")


def fastest_rate_hz(times_s: Floats, rate_hz: float) -> float:
    """`rate_hz`, or the rate of a stretch that is faster than jitter can explain."""
    if len(times_s) <= _BURST_SAMPLES:
        return rate_hz
    peak = _BURST_SAMPLES / float(np.min(times_s[_BURST_SAMPLES:] - times_s[:-_BURST_SAMPLES]))
    return peak if peak > 1.25 * rate_hz else rate_hz


def unbroken_runs(times_s: Floats, rate_hz: float) -> list[slice]:
    """The stretches of samples between gaps."""
    if not len(times_s):
        return []
    breaks = np.flatnonzero(np.diff(times_s) * rate_hz > GAP_PERIODS) + 1
    return [slice(a, b) for a, b in pairwise([0, *breaks.tolist(), len(times_s)])]
