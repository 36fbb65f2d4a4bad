"""Rows gathered in a temporary file, so that a recording of any length takes the same memory."""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

BLOCK_ROWS = 1 << 14


class DiskArray:
    """An array that grows in a temporary file. `row_shape` is empty for a plain column."""

    def __init__(self, folder: Path, dtype: DTypeLike, *row_shape: int) -> None:
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.shape: tuple[int, ...] = (0, *row_shape)
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._row_bytes = self.dtype.itemsize * int(np.prod(row_shape))

    def __len__(self) -> int:
        return self.shape[0]

    def close(self) -> None:
        self._file.close()

    def append(self, rows: ArrayLike) -> None:
        data = np.ascontiguousarray(rows, self.dtype).tobytes()
        self.shape = (len(self) + len(data) // self._row_bytes, *self.shape[1:])
        while data:
            data = data[self._file.write(data) :]

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        start, stop, _ = rows.indices(len(self))
        size = max(0, stop - start) * self._row_bytes
        data = os.pread(self._file.fileno(), size, start * self._row_bytes)
        return np.frombuffer(data, self.dtype).reshape(-1, *self.shape[1:])

    def view(self, first: int, rows: int) -> "DiskArrayView":
        return DiskArrayView(self, first, (rows, *self.shape[1:]), self.dtype)

    def blocks(self, rows: int = BLOCK_ROWS) -> Iterator[NDArray[Any]]:
        return (self[first : first + rows] for first in range(0, len(self), rows))


@dataclass(frozen=True)
class DiskArrayView:
    """Some of a spool's rows, with as much of an array's behaviour as a stream's times need."""

    spool: DiskArray
    first: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    added: float = 0.0

    def __add__(self, amount: float) -> Self:
        return replace(self, added=self.added + amount)

    def __getitem__(self, rows: slice | int, /) -> Any:
        if isinstance(rows, int):
            return self[rows:][0] if rows == -1 else self[rows : rows + 1][0]
        start, stop, _ = rows.indices(self.shape[0])
        values = self.spool[self.first + start : self.first + stop]
        return values + self.added if self.added else values
