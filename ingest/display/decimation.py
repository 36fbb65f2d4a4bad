"""Reduces a signal to the few thousand points that a plot can show, in bounded memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ingest.recording import BLOCK_VALUES, Signal
from ingest.sample_rates import Floats, unbroken_runs

BINS = 1500  # more than a plot has pixels
Rows = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Trace:
    times_s: Floats
    values: Floats  # by point and channel. A row of NaN lifts the pen at each gap
    gaps_s: Floats  # a start and an end for each


def trace(signal: Signal, start_s: float, end_s: float) -> Trace:
    """Return the samples in a range or, if they are many, the lowest and highest of each bin."""
    edges = _rows_at(signal, np.linspace(start_s, end_s, BINS + 1))
    # One sample more on each side lets a line, or a gap, reach the edge of the plot.
    first, end = max(0, int(edges[0]) - 1), min(len(signal), int(edges[-1]) + 1)
    after_gaps = _rows_after_gaps(signal, first, end)
    if end - first <= 2 * BINS:
        rows, values = np.arange(first, end), np.array(signal.samples[first:end], np.float64)
    else:
        starts = np.unique(np.concatenate([[first], edges[edges < end], after_gaps]))
        rows = np.column_stack([starts, np.append(starts[1:], end) - 1]).ravel()
        values = _extremes(signal, starts, end)
    values[~np.isfinite(values)] = np.nan
    breaks = np.searchsorted(rows, after_gaps)
    return Trace(
        np.insert(_times_s(signal, rows), breaks, np.nan),
        np.insert(values, breaks, np.nan, axis=0),
        np.column_stack([_times_s(signal, after_gaps - 1), _times_s(signal, after_gaps)]),
    )


def _rows_at(signal: Signal, times_s: Floats) -> Rows:
    if signal.stamps_s is not None:
        return np.searchsorted(signal.stamps_s, times_s)
    return np.ceil((times_s - signal.start_s) * signal.rate_hz).clip(0, len(signal)).astype(np.intp)


def _times_s(signal: Signal, rows: Rows) -> Floats:
    if signal.stamps_s is not None:
        return signal.stamps_s[rows]
    return np.asarray(signal.start_s + rows / signal.rate_hz)


def _rows_after_gaps(signal: Signal, first: int, end: int) -> Rows:
    """Find the row after each gap. Where there are more gaps than bins, keep the longest."""
    if (stamps_s := signal.stamps_s) is None:
        return np.empty(0, np.intp)
    runs = unbroken_runs(stamps_s[first:end], signal.rate_hz)
    rows = np.array([first + run.start for run in runs[1:]], np.intp)
    return np.sort(rows[np.argsort(stamps_s[rows - 1] - stamps_s[rows])[:BINS]])


def _extremes(signal: Signal, starts: Rows, end: int) -> Floats:
    """Return two rows for each bin: its lowest values, then its highest."""
    found = np.full((len(starts), 2, len(signal.channels)), np.nan)
    step = max(1, BLOCK_VALUES // len(signal.channels))
    for first in range(int(starts[0]), end, step):
        block = signal.samples[first : min(first + step, end)]
        bins = slice(
            np.searchsorted(starts, first, "right") - 1, np.searchsorted(starts, first + len(block))
        )
        cuts = np.maximum(starts[bins] - first, 0)
        for side, extreme in enumerate((np.fmin, np.fmax)):
            found[bins, side] = extreme(found[bins, side], extreme.reduceat(block, cuts))
    return found.reshape(-1, len(signal.channels))
