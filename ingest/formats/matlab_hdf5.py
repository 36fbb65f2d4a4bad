"""Loads the variables of a MATLAB 7.3 file, which is HDF5, without opening anything else."""

import math
from typing import Any

import h5py
import numpy as np

from ingest.errors import InputError
from ingest.reader_interface import Source

_BUILT_IN_FILTERS = {1, 2, 3}  # deflate, shuffle, Fletcher checksum
_NUMERIC = {"", "double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_UNREADABLE = object()
_OUTSIDE = "a variable is a link, lies in another file or needs a plug-in. Save it again with -v7."


def load_hdf5(source: Source) -> Any:
    with h5py.File(source.file, "r") as root:
        return _Loader(source).value(root, 0)


class _Loader:
    """Counts objects and bytes as it goes, since references can reach one object many times."""

    def __init__(self, source: Source) -> None:
        self._limits = source.limits
        self._objects = self._bytes = 0

    def value(self, item: Any, depth: int) -> Any:
        self._objects += 1
        self._limits.check("entries", self._objects, "the number of objects")
        self._limits.check("nesting", depth, "the depth of structs and cells")
        kind = _matlab_class(item)
        if isinstance(item, h5py.Group):
            return self._struct(item, depth) if kind in ("", "struct") else _UNREADABLE
        if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_empty"):
            return None
        if h5py.check_ref_dtype(item.dtype):
            cells = np.squeeze(self._array(item))
            if cells.ndim > 1:
                return [[self.value(item.file[r], depth + 1) for r in row] for row in cells]
            return [self.value(item.file[reference], depth + 1) for reference in cells.ravel()]
        if kind == "char":
            rows = np.atleast_2d(self._array(item)).astype("<u2")
            texts = [row.tobytes().decode("utf-16-le", "replace") for row in rows]
            return texts[0] if len(texts) == 1 else texts
        return self._array(item) if kind in _NUMERIC and item.dtype.kind in "biuf" else _UNREADABLE

    def _struct(self, group: h5py.Group, depth: int) -> Any:
        names = [name for name in group if not name.startswith("#")]
        if not all(isinstance(group.get(name, getlink=True), h5py.HardLink) for name in names):
            raise InputError(_OUTSIDE)
        fields = {name: self.value(group[name], depth + 1) for name in names}
        # In an array of structs, each field is a list of references with no class of its own.
        if fields and all(
            type(v) is list and not _matlab_class(group[n]) for n, v in fields.items()
        ):
            return [
                dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)
            ]
        return fields

    def _array(self, dataset: h5py.Dataset) -> Any:
        plist = dataset.id.get_create_plist()
        filters = {plist.get_filter(at)[0] for at in range(plist.get_nfilters())}
        if dataset.is_virtual or dataset.external or filters - _BUILT_IN_FILTERS:
            raise InputError(_OUTSIDE)
        self._bytes += 8 * max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        self._limits.check("parsed_bytes", self._bytes, "the unpacked size in bytes")
        array = np.asarray(dataset[()]).T  # MATLAB stores columns first
        return array.item() if array.size == 1 and array.dtype.kind != "O" else array


def _matlab_class(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
