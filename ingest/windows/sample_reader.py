"""Reads the samples of windows, a block at a time."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ingest.recording import Recording
from ingest.windows.gravity_frame import Values, rotations
from ingest.windows.options import WindowOptions
from ingest.windows.resampling import resample
from ingest.windows.runs import Columns, Run
from ingest.windows.sensors import Layout

_BLOCK_SAMPLES = 1 << 15  # that are made, unless it would take more than
_BLOCK_ROWS = 1 << 21  # of a signal's own


@runtime_checkable
class InFiles(Protocol):
    """Recordings that can be opened without reading their samples."""

    def open(self, position: int, /) -> AbstractContextManager[Recording]: ...


def open_at(recordings: Sequence[Recording], position: int) -> AbstractContextManager[Recording]:
    if isinstance(recordings, InFiles):
        return recordings.open(position)
    return nullcontext(recordings[position])


@dataclass(frozen=True)
class Stretch:
    """A time in which no sensor of an episode has a gap. Its samples count from `start_s`."""

    recording: int
    start_s: float
    samples: int
    runs: Mapping[str, Run]
    fastest_hz: float


Block = dict[str, Values]  # by sensor, shaped (channels, samples)


@dataclass
class SampleReader:
    """Blocks lie at fixed places, so a window has the same values however it is asked for."""

    recordings: Sequence[Recording]
    options: WindowOptions
    layout: Layout
    stretches: Sequence[Stretch]
    _latest: tuple[tuple[int, int], Block] | None = field(default=None, init=False)

    def read(self, stretches: NDArray[np.int32], firsts: NDArray[np.int64]) -> Values:
        """Return the windows that begin at these samples of these stretches."""
        windows = np.empty((len(firsts), len(self.layout.shown), self.options.size), np.float32)
        blocks = self._by_block(stretches, firsts)
        for position, own in groupby(blocks, lambda each: self.stretches[each[0][0]].recording):
            wanted, latest = list(own), self._latest
            if latest and [place for place, _ in wanted] == [latest[0]]:
                ((place, rows),) = wanted
                self._cut(latest[1], firsts[rows] - place[1], windows, rows)
                continue
            with open_at(self.recordings, position) as recording:
                columns, _ = self.layout.find(recording)
                for place, rows in wanted:
                    block = self._resampled(columns, *place)
                    self._cut(block, firsts[rows] - place[1], windows, rows)
                    self._latest = place, block
        return windows

    def _by_block(
        self, stretches: NDArray[np.int32], firsts: NDArray[np.int64]
    ) -> Iterator[tuple[tuple[int, int], NDArray[np.intp]]]:
        """Yield each block's stretch and first sample, with the windows that begin in it."""
        order = np.lexsort((firsts, stretches))
        for rows in _runs_of(order, stretches[order]):
            number = int(stretches[rows[0]])
            size = self._block_size(self.stretches[number])
            for own in _runs_of(rows, firsts[rows] // size):
                yield (number, int(firsts[own[0]]) // size * size), own

    def _block_size(self, stretch: Stretch) -> int:
        most = _BLOCK_ROWS * self.options.rate_hz / stretch.fastest_hz
        return max(1, min(_BLOCK_SAMPLES, int(most)))

    def _resampled(self, columns: Mapping[str, Columns], number: int, first: int) -> Block:
        stretch, rate_hz = self.stretches[number], self.options.rate_hz
        count = min(self._block_size(stretch) + self.options.size, stretch.samples - first)
        start_s = stretch.start_s + first / rate_hz
        return {
            name: np.ascontiguousarray(
                resample(columns[name], run, start_s, count, rate_hz).T, np.float32
            )
            for name, run in stretch.runs.items()
        }

    def _cut(
        self, block: Block, firsts: NDArray[np.int64], windows: Values, rows: NDArray[np.intp]
    ) -> None:
        size, shown = self.options.size, self.layout.shown
        cut = {
            name: sliding_window_view(values, size, axis=1).transpose(1, 0, 2)[firsts]
            for name, values in block.items()
        }
        sensors = self.layout.sensors
        turns = {name: rotations(cut[name]) for name in {s.turned_by for s in sensors} & set(cut)}
        for sensor in sensors:
            values = cut.get(sensor.name)
            if values is not None and sensor.turned_by:
                values = turns[sensor.turned_by] @ values
            for number, channel in enumerate(sensor.channels):
                if (sensor.name, channel) in shown:
                    place = shown.index((sensor.name, channel))
                    windows[rows, place] = np.nan if values is None else values[:, number]


def _runs_of(rows: NDArray[np.intp], keys: NDArray[np.integer]) -> Iterator[NDArray[np.intp]]:
    """Split rows wherever their key changes."""
    edges = [0, *(np.flatnonzero(np.diff(keys)) + 1).tolist(), len(rows)]
    return (rows[first:end] for first, end in pairwise(edges) if end > first)
