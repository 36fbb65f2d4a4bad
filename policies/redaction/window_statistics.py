"""Statistics of each second or minute of a signal, gathered in one pass."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ingest.recording import Series, Signal
from ingest.sample_rates import Floats
from policies.redaction.transform import Columns


@dataclass(frozen=True)
class WindowStatistics:
    """A row for each window with samples, and a column for each channel. NaN means no value."""

    numbers: NDArray[np.int64]  # counted from the signal's first sample
    mean: Floats
    variance: Floats
    low: Floats
    high: Floats


def timed_blocks(signal: Signal) -> Iterator[tuple[Floats, Floats]]:
    """Yield seconds from the first sample, and the samples, in pieces of bounded size."""
    first = 0
    for block in signal.blocks():
        end = first + len(block)
        if signal.stamps_s is None:
            elapsed_s = np.arange(first, end, dtype=np.float64) / signal.rate_hz
        else:
            elapsed_s = signal.stamps_s[first:end] - signal.start_s
        yield elapsed_s, np.array(block, np.float64)
        first = end


def window_numbers(elapsed_s: Floats, period_s: float) -> NDArray[np.int64]:
    return np.floor(elapsed_s / period_s + 1e-9).astype(np.int64)


def summarize_windows(signal: Signal, period_s: float) -> WindowStatistics:
    numbers, parts = [], []
    with np.errstate(all="ignore"):
        for elapsed_s, values in timed_blocks(signal):
            own, starts, sizes = _groups(window_numbers(elapsed_s, period_s))
            values[~(present := np.isfinite(values))] = np.nan
            count = np.add.reduceat(present, starts, dtype=np.float64)
            total = _sum(values, starts)
            spread = _sum((values - np.repeat(total / count, sizes, axis=0)) ** 2, starts)
            ends = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
            numbers.append(own)
            parts.append((count, total, spread, *ends))
        # A window that two blocks share has a row from each, which are joined here.
        counts, totals, spreads, lows, highs = map(np.concatenate, zip(*parts, strict=True))
        own, starts, sizes = _groups(np.concatenate(numbers))
        count = _sum(counts, starts)
        mean = _sum(totals, starts) / count
        between = counts * (totals / counts - np.repeat(mean, sizes, axis=0)) ** 2
        variance = (_sum(spreads, starts) + _sum(between, starts)) / count
    return WindowStatistics(
        own, mean, variance, np.fmin.reduceat(lows, starts), np.fmax.reduceat(highs, starts)
    )


def feature_series(
    signal: Signal, numbers: NDArray[np.int64], period_s: float, values: Floats, columns: Columns
) -> Series:
    """Build a series with a row at the start of each window. The release names it later."""
    stamps_s = signal.start_s + numbers * period_s
    channels, units = zip(*columns, strict=True)
    return Series("", "", values, channels, units, 1 / period_s, float(stamps_s[0]), stamps_s)


def _groups(rising: NDArray[np.int64]) -> tuple[NDArray[np.int64], ...]:
    """Return each distinct number, where its rows start, and how many they are."""
    starts = np.flatnonzero(np.diff(rising, prepend=rising[0] - 1))
    return rising[starts], starts, np.diff(starts, append=len(rising))


def _sum(values: Floats, starts: NDArray[np.int64]) -> Floats:
    return np.add.reduceat(np.where(np.isnan(values), 0.0, values), starts)
