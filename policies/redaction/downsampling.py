"""Lowers a stream's sampling rate, with an anti-aliasing filter."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
import soxr
from scipy import signal

from ingest.recording import Signal
from ingest.sample_rates import Floats, fastest_rate_hz
from policies.redaction.lazy_samples import StreamedSamples
from policies.redaction.transform import Transform

PASS_BAND = 0.4  # of the new rate; the stop band starts at half of it
ATTENUATION_DB = 90
_MIN_RUN = 5  # output samples. A shorter run cannot be filtered, and is left out.
_MARGIN = 70  # output samples on each side of a piece: more than the two filters reach
_PIECE_VALUES = 1 << 19


def rate_limit_transform(limit_hz: float) -> Transform:
    description = f"at most {limit_hz:g} Hz, anti-aliased"
    return Transform(description, lambda source: limit_rate(source, limit_hz), limit_hz)


def limit_rate(source: Signal, limit_hz: float) -> Signal | None:
    """Resample to an even grid at `limit_hz`, unless it is no faster. Gaps stay gaps."""
    if source.stamps_s is None:
        return _limit_even(source, limit_hz)
    times_s = source.stamps_s
    fastest_hz = fastest_rate_hz(times_s, source.rate_hz)
    if fastest_hz <= limit_hz * (1 + 1e-6):
        return source
    piece = max(_MARGIN, round(_PIECE_VALUES * limit_hz / fastest_hz / len(source.channels)))
    grids = []
    for run in source.runs():
        first, last = (times_s[[run.start, run.stop - 1]] - source.start_s) * limit_hz
        ticks = np.arange(math.ceil(first - 1e-6), math.floor(last + 1e-6) + 1)
        if len(ticks) >= _MIN_RUN:
            grids.append((run, source.start_s + ticks / limit_hz))
    if not grids:
        return None

    def pieces() -> Iterator[Floats]:
        for run, whole_s in grids:
            for start in range(0, len(whole_s), piece):
                grid_s = whole_s[start : start + piece]
                reach_s = grid_s[[0, -1]] + np.array([-1, 1]) * _MARGIN / limit_hz
                ends = np.clip(np.searchsorted(times_s, reach_s), run.start, run.stop)
                rows = slice(*ends.tolist())
                columns = (np.array(column, np.float64) for column in source.samples[rows].T)
                yield np.column_stack(
                    [_resample(c, times_s[rows], grid_s, source.rate_hz, limit_hz) for c in columns]
                )

    stamps_s = np.concatenate([grid_s for _, grid_s in grids])
    samples = StreamedSamples((len(stamps_s), len(source.channels)), source.samples.dtype, pieces)
    start_s = float(stamps_s[0])
    return replace(source, samples=samples, rate_hz=limit_hz, start_s=start_s, stamps_s=stamps_s)


def _limit_even(source: Signal, limit_hz: float) -> Signal | None:
    """Downsample audio, which has no gaps and may be too long to have a time for each sample."""
    if source.rate_hz <= limit_hz * (1 + 1e-6):
        return source
    shape = (math.floor(len(source) * limit_hz / source.rate_hz - 1e-9), len(source.channels))
    if shape[0] < _MIN_RUN:
        return None

    def pieces() -> Iterator[Floats]:
        resampler = soxr.ResampleStream(source.rate_hz, limit_hz, shape[1], "float64", "HQ")
        for block in source.blocks():
            values = np.nan_to_num(np.array(block, np.float64, order="C"), posinf=0, neginf=0)
            yield resampler.resample_chunk(values)
        yield resampler.resample_chunk(np.empty((0, shape[1])), last=True)

    return replace(
        source, samples=StreamedSamples(shape, source.samples.dtype, pieces), rate_hz=limit_hz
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
    """Design a Kaiser low-pass for a new rate that is `ratio` times the old one."""
    count, beta = signal.kaiserord(ATTENUATION_DB, 2 * (0.5 - PASS_BAND) * ratio)
    return np.asarray(signal.firwin(count | 1, (0.5 + PASS_BAND) * ratio, window=("kaiser", beta)))
