"""Rates and gaps, measured from sample times."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

GAP_PERIODS = 4.5  # a pause this many sample periods long ends an unbroken run
_BURST_SAMPLES = 64
_BLOCK_ROWS = 1 << 17


def measure_rate_hz(times_s: Floats) -> float:
    """Measure the sampling rate, ignoring lost samples. It is zero for a single sample."""
    steps = np.diff(times_s)
    if not len(steps):
        return 0.0
    typical = float(np.median(steps[:: max(1, len(steps) // 50_000) | 1]))
    steady = (steps > 0.5 * typical) & (steps < 1.5 * typical)
    # On a steady clock a double step is a lost sample. On a jittery one it is only a late sample.
    jittery = steady.mean() < 0.7 or np.count_nonzero(steps < 0.7 * typical) > 0.1 * len(steps)
    usual = steps <= GAP_PERIODS * typical if jittery else steady
    if not usual.any():
        usual = steps > 0
    return float(f"{np.count_nonzero(usual) / np.sum(steps, where=usual):.9g}")


def fastest_rate_hz(times_s: Floats, rate_hz: float) -> float:
    """Return `rate_hz`, or the rate of a stretch that is faster than jitter can explain."""
    if len(times_s) <= _BURST_SAMPLES:
        return rate_hz
    peak = _BURST_SAMPLES / min(float(s.min()) for _, s in _differences(times_s, _BURST_SAMPLES))
    return peak if peak > 1.25 * rate_hz else rate_hz


def unbroken_runs(times_s: Floats, rate_hz: float) -> list[slice]:
    """Return the stretches of samples between gaps."""
    if not len(times_s):
        return []
    breaks = [
        row
        for first, steps in _differences(times_s, 1)
        for row in (np.flatnonzero(steps * rate_hz > GAP_PERIODS) + first + 1).tolist()
    ]
    return [slice(a, b) for a, b in pairwise([0, *breaks, len(times_s)])]


def _differences(times_s: Floats, apart: int) -> Iterator[tuple[int, Floats]]:
    """Yield differences of times `apart` rows apart, in bounded blocks with their first row."""
    for first in range(0, len(times_s) - apart, _BLOCK_ROWS):
        block = times_s[first : first + _BLOCK_ROWS + apart]
        yield first, block[apart:] - block[:-apart]


def format_rate(*rates_hz: float) -> str:
    """Format a rate, or a range of rates, for people to read."""
    low, high = min(rates_hz), max(rates_hz)
    if low == high and 0 < low < 0.5:
        period_s = round(1 / low, 6)
        if period_s >= 3600:
            return f"every {round(period_s / 3600, 2):,g} h"
        return f"every {period_s:,.0f} s" if period_s >= 100 else f"every {period_s:.3g} s"
    ends = (f"{rate:,.0f}" if rate >= 1000 else f"{rate:.4g}" for rate in (low, high))
    return f"{' to '.join(dict.fromkeys(ends))} Hz"
