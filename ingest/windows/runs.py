"""Finds the stretches of time in which signals have no gap, in bounded memory."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.recording import BLOCK_VALUES, Signal
from ingest.sample_rates import GAP_PERIODS, Floats

_NEAR_ROWS = 1024  # around where a steady clock puts a time. Reading them beats a search in a file


@dataclass(frozen=True)
class Run:
    """Rows of a signal between two gaps. It ends one sample period after its last row."""

    first: int
    end: int
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Columns:
    """Some channels of a signal, whose samples and times may still be in a file."""

    signal: Signal
    numbers: tuple[int, ...]

    def read(self, first: int, end: int) -> tuple[Floats, NDArray[Any], NDArray[np.intp] | None]:
        """Return the times and values of the rows that lack no value, and which, if not all."""
        signal, values = self.signal, self.signal.samples[first:end]
        if self.numbers != tuple(range(values.shape[1])):
            values = values[:, self.numbers]
        if signal.stamps_s is None:
            times_s = signal.start_s + np.arange(first, first + len(values)) / signal.rate_hz
        else:
            times_s = signal.stamps_s[first:end]
        if (finite := np.isfinite(values)).all():
            return times_s, values, None
        rows = np.flatnonzero(finite.all(axis=1))
        return times_s[rows], values[rows], rows

    def row_at(self, time_s: float, run: Run) -> int:
        """Return the run's first row at or after a time, or its end."""
        signal = self.signal
        if time_s <= run.start_s or time_s >= run.end_s:
            return run.first if time_s <= run.start_s else run.end
        if signal.stamps_s is None:
            return min(run.end, math.ceil((time_s - signal.start_s) * signal.rate_hz))
        share = (time_s - run.start_s) / (run.end_s - run.start_s)
        first = max(run.first, run.first + int(share * (run.end - run.first)) - _NEAR_ROWS)
        near_s = signal.stamps_s[first : min(run.end, first + 2 * _NEAR_ROWS)]
        if near_s[0] <= time_s <= near_s[-1]:
            return first + int(np.searchsorted(near_s, time_s))
        return bisect.bisect_left(signal.stamps_s, time_s, run.first, run.end)

    def runs(self) -> list[Run]:
        """List the runs. A row with a missing value counts as a lost sample."""
        rate_hz = self.signal.rate_hz
        if not rate_hz:
            return []
        starts: list[tuple[int, float]] = []
        ends: list[tuple[int, float]] = []
        size = max(1, BLOCK_VALUES // 4 // len(self.signal.channels))
        for first in range(0, len(self.signal), size):
            times_s, _, kept = self.read(first, first + size)
            if not len(times_s):
                continue
            breaks = np.flatnonzero(np.diff(times_s) > GAP_PERIODS / rate_hz)
            opening, closing = np.append(0, breaks + 1), np.append(breaks, len(times_s) - 1)
            opened, closed = (
                [
                    *zip(
                        (first + (at if kept is None else kept[at])).tolist(),
                        times_s[at].tolist(),
                        strict=True,
                    )
                ]
                for at in (opening, closing)
            )
            if ends and opened[0][1] - ends[-1][1] <= GAP_PERIODS / rate_hz:
                del ends[-1], opened[0]
            starts += opened
            ends += closed
        return [
            Run(first, last + 1, start_s, last_s + 1 / rate_hz)
            for (first, start_s), (last, last_s) in zip(starts, ends, strict=True)
        ]


def overlaps(signals: Sequence[Sequence[Run]]) -> list[tuple[Run, ...]]:
    """List the runs, one of each signal, that have some time in common."""
    found, places = [], [0] * len(signals)
    while all(place < len(runs) for place, runs in zip(places, signals, strict=True)):
        current = tuple(runs[place] for place, runs in zip(places, signals, strict=True))
        ends_s = [run.end_s for run in current]
        if max(run.start_s for run in current) < min(ends_s):
            found.append(current)
        places[ends_s.index(min(ends_s))] += 1
    return found
