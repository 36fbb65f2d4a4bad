"""Samples that are computed as they are read, so that no recording has to fit in memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.recording import Samples


class StreamedSamples:
    """Rows that come in pieces. Reading forwards is cheap, and going back starts over."""

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        pieces: Callable[[], Iterator[NDArray[Any]]],
    ) -> None:
        self.shape, self.dtype, self._start_over = shape, dtype, pieces
        self._pieces, self._first, self._piece = pieces(), 0, np.empty((0, shape[1]))

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        start, stop, step = rows.indices(self.shape[0])
        if start < self._first:
            self._pieces, self._first, self._piece = self._start_over(), 0, self._piece[:0]
        result = np.empty((max(0, stop - start), self.shape[1]), self.dtype)
        row = start
        while row < stop:
            if row >= self._first + len(self._piece):
                self._first, self._piece = self._first + len(self._piece), next(self._pieces)
                continue
            part = self._piece[row - self._first : stop - self._first]
            result[row - start : row - start + len(part)] = part
            row += len(part)
        return result[::step]


class MappedSamples:
    """Other samples, or their first `rows`, with each row converted as it is read."""

    def __init__(
        self,
        samples: Samples,
        convert: Callable[[NDArray[Any]], NDArray[Any]] = lambda rows: rows,
        rows: int | None = None,
    ) -> None:
        self._samples, self._convert = samples, convert
        example = convert(samples[:0])
        self.shape: tuple[int, ...] = (samples.shape[0] if rows is None else rows, example.shape[1])
        self.dtype = example.dtype

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        return self._convert(self._samples[slice(*rows.indices(self.shape[0]))])
