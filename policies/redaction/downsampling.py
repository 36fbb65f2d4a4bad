"""Lowers a stream's rate, first removing what would otherwise fold back into the result."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import signal

from ingest.recording import Stream
from ingest.timing import Floats, fastest_rate_hz

PASS_BAND = 0.4  # of the new rate; the stop band starts at half of it
ATTENUATION_DB = 90
_SHORTEST_RUN = 5  # output samples. A shorter run cannot be filtered, and is left out.
_MARGIN = 70  # output samples on each side of a piece: more than the two filters reach
_PIECE_VALUES = 1 << 19


def limit_rate(stream: Stream, limit_hz: float) -> Stream | None:
    """The stream on an even grid at `limit_hz`, or unchanged if it is no faster. Gaps stay gaps."""
    times_s = stream.times_s
    fastest_hz = fastest_rate_hz(times_s, stream.rate_hz)
    if fastest_hz <= limit_hz * (1 + 1e-6):
        return stream
    piece = max(_MARGIN, round(_PIECE_VALUES * limit_hz / fastest_hz))
    grids, pieces = [], []
    for run in stream.runs():
        first, last = (times_s[[run.start, run.stop - 1]] - stream.start_s) * limit_hz
        ticks = np.arange(math.ceil(first - 1e-6), math.floor(last + 1e-6) + 1)
        for start in range(0, len(ticks) if len(ticks) >= _SHORTEST_RUN else 0, piece):
            grid_s = stream.start_s + ticks[start : start + piece] / limit_hz
            reach_s = grid_s[[0, -1]] + np.array([-1, 1]) * _MARGIN / limit_hz
            rows = slice(*np.clip(np.searchsorted(times_s, reach_s), run.start, run.stop).tolist())
            columns = [
                _resample(np.array(c, np.float64), times_s[rows], grid_s, stream.rate_hz, limit_hz)
                for c in stream.samples[rows].T
            ]
            grids.append(grid_s)
            pieces.append(np.column_stack(columns).astype(stream.samples.dtype))
    if not grids:
        return None
    stamps_s = np.concatenate(grids)
    return replace(
        stream,
        samples=np.concatenate(pieces),
        rate_hz=limit_hz,
        start_s=float(stamps_s[0]),
        stamps_s=stamps_s,
    )


def _resample(
    values: Floats, times_s: Floats, grid_s: Floats, rate_hz: float, limit_hz: float
) -> Floats:
    missing = ~np.isfinite(values)
    if missing.all():
        return np.full(len(grid_s), np.nan)
    values[missing] = np.interp(times_s[missing], times_s[~missing], values[~missing])
    # Filtered twice. Sample by sample is exact for an even sensor whose stamps jitter, where
    # interpolating first would smear speech into the low band. By time is right where samples
    # were lost or the rate changed.
    if rate_hz > limit_hz:
        values = _low_pass(values, rate_hz, limit_hz)
    fastest_hz = fastest_rate_hz(times_s, rate_hz)
    # Interpolation leaves images of what the first filter missed. A fine grid keeps them apart.
    multiple = max(4, math.ceil(fastest_hz / limit_hz) * (8 if fastest_hz > rate_hz else 1))
    before = math.floor((grid_s[0] - times_s[0]) * limit_hz * multiple + 1e-6)
    after = math.floor((times_s[-1] - grid_s[0]) * limit_hz * multiple + 1e-6)
    before, after = max(0, before), max(after, (len(grid_s) - 1) * multiple)
    even_s = grid_s[0] + np.arange(-before, after + 1) / (limit_hz * multiple)
    even = _low_pass(np.interp(even_s, times_s, values), limit_hz * multiple, limit_hz)
    result = even[before::multiple][: len(grid_s)]
    return np.where(np.interp(grid_s, times_s, missing) >= 0.5, np.nan, result)


def _low_pass(values: Floats, rate_hz: float, limit_hz: float) -> Floats:
    taps = _taps(round(limit_hz / rate_hz, 4) or limit_hz / rate_hz)
    padded = np.pad(values, len(taps) // 2, mode="reflect")
    return np.asarray(signal.oaconvolve(padded, taps, mode="valid"))


@lru_cache(maxsize=32)
def _taps(ratio: float) -> Floats:
    """A Kaiser low-pass for a new rate that is `ratio` times the old one."""
    count, beta = signal.kaiserord(ATTENUATION_DB, 2 * (0.5 - PASS_BAND) * ratio)
    return np.asarray(signal.firwin(count | 1, (0.5 + PASS_BAND) * ratio, window=("kaiser", beta)))
