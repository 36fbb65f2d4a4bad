"""Reads the samples of windows, a block at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ingest.windows.gravity_frame import Values, rotations
from ingest.windows.options import WindowOptions
from ingest.windows.resampling import resample
from ingest.windows.runs import Columns, Run
from ingest.windows.sensors import Layout

_BLOCK_SAMPLES = 1 << 14  # that are made at a time, unless it would take more than
_BLOCK_ROWS = 1 << 21  # of a signal's own
_COPIED_VALUES = 1 << 18  # at a time, where windows overlap much


@dataclass(frozen=True)
class Stretch:
    """A time in which no sensor of an episode has a gap. Its samples count from `start_s`."""

    start_s: float
    samples: int
    columns: Mapping[str, Columns]  # by sensor
    runs: Mapping[str, Run]


@dataclass
class SampleReader:
    """Blocks lie at fixed places, so a window has the same values however it is asked for."""

    options: WindowOptions
    layout: Layout
    stretches: Sequence[Stretch]
    owner: object  # of the files, which may be temporary and must last as long as this does
    _latest: tuple[tuple[int, int], Values] | None = field(default=None, init=False)

    def read(self, stretches: NDArray[np.int32], firsts: NDArray[np.int64]) -> Values:
        """Return the windows that begin at these samples of these stretches."""
        windows = np.empty((len(firsts), len(self.layout.shown), self.options.size), np.float32)
        for place, rows in self._by_block(stretches, firsts):
            if not (latest := self._latest) or latest[0] != place:
                latest = self._latest = place, self._resampled(*place)
            every = sliding_window_view(latest[1], self.options.size, axis=1).transpose(1, 0, 2)
            count = max(1, _COPIED_VALUES // every[0].size)
            for own in (rows[first : first + count] for first in range(0, len(rows), count)):
                picked = every[_as_slice(firsts[own] - place[1])]
                windows[_as_slice(own)] = self._as_shown(picked)
        return windows

    def _by_block(
        self, stretches: NDArray[np.int32], firsts: NDArray[np.int64]
    ) -> Iterator[tuple[tuple[int, int], NDArray[np.intp]]]:
        """Yield each block's stretch and first sample, with the windows that begin in it."""
        order = np.lexsort((firsts, stretches))
        for rows in _split_where_changed(order, stretches[order]):
            number = int(stretches[rows[0]])
            size = self._block_size(self.stretches[number])
            for own in _split_where_changed(rows, firsts[rows] // size):
                yield (number, int(firsts[own[0]]) // size * size), own

    def _block_size(self, stretch: Stretch) -> int:
        fastest_hz = max(each.signal.rate_hz for each in stretch.columns.values())
        return max(1, min(_BLOCK_SAMPLES, int(_BLOCK_ROWS * self.options.rate_hz / fastest_hz)))

    def _resampled(self, number: int, first: int) -> Values:
        """Return a row for each channel that is read. Those of a missing sensor are NaN."""
        stretch, rate_hz, rows = self.stretches[number], self.options.rate_hz, self.layout.rows
        count = min(self._block_size(stretch) + self.options.size, stretch.samples - first)
        start_s = stretch.start_s + first / rate_hz
        block = np.empty((max(own.stop for own in rows.values()), count), np.float32)
        for name, own in rows.items():
            if run := stretch.runs.get(name):
                block[own] = resample(stretch.columns[name], run, start_s, count, rate_hz).T
            else:
                block[own] = np.nan
        return block

    def _as_shown(self, windows: Values) -> Values:
        """Turn the channels that were read into their frame, and pick those that were asked for."""
        rows = self.layout.rows
        if turned := [sensor for sensor in self.layout.sensors if sensor.turned_by]:
            turns = {acc: rotations(windows[:, rows[acc]]) for acc in {s.turned_by for s in turned}}
            windows = windows.copy()
            for sensor in turned:
                own = rows[sensor.name]
                windows[:, own] = turns[sensor.turned_by] @ windows[:, own]
        return windows[:, _as_slice(self.layout.shown_rows)]


def _as_slice(rows: NDArray[np.integer]) -> slice | NDArray[np.integer]:
    """Return evenly spaced rows as a slice, which NumPy takes without a copy."""
    step = int(rows[1] - rows[0]) if len(rows) > 1 else 1
    if step > 0 and (rows[1:] - rows[:-1] == step).all():
        return slice(int(rows[0]), int(rows[-1]) + 1, step)
    return rows


def _split_where_changed(
    rows: NDArray[np.intp], keys: NDArray[np.integer]
) -> Iterator[NDArray[np.intp]]:
    edges = [0, *(np.flatnonzero(np.diff(keys)) + 1).tolist(), len(rows)]
    return (rows[first:end] for first, end in pairwise(edges) if end > first)
