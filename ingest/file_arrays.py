"""An HDF5 dataset that is read when it is sliced, and keeps no file open in between."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from ingest.errors import InputError, Problem


@dataclass(frozen=True)
class FileArray:
    """It can be pickled and used after a fork. EarShare's own datasets are read without HDF5."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int | None  # of its bytes, unless they are chunked or compressed
    version: tuple[int, int]  # of the file, since the offset holds for no other

    @classmethod
    def of(cls, dataset: h5py.Dataset, path: Path, stat: os.stat_result) -> Self:
        offset = dataset.id.get_offset()
        return cls(path, dataset.name, dataset.shape, dataset.dtype, offset, _version(stat))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: int | slice, /) -> Any:
        if not isinstance(rows, slice):
            row = range(len(self))[rows]
            return self[row : row + 1][0]
        wanted = range(len(self))[rows]
        with self.path.open("rb") as file:
            if _version(os.fstat(file.fileno())) != self.version:
                message = "this file has changed since it was opened. Load its folder again."
                raise InputError(Problem(message, str(self.path)))
            if self.offset is None or wanted.step != 1:
                with h5py.File(file, "r") as root:
                    return root[self.name][rows]
            values = np.empty((len(wanted), *self.shape[1:]), self.dtype)
            file.seek(self.offset + wanted.start * math.prod(self.shape[1:]) * self.dtype.itemsize)
            if file.readinto(values.reshape(-1).view(np.uint8).data) != values.nbytes:
                raise InputError(Problem("this file is cut short. Fetch it again.", str(self.path)))
        return values


def _version(stat: os.stat_result) -> tuple[int, int]:
    return stat.st_size, stat.st_mtime_ns
