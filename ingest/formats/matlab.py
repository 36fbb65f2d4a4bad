"""Reads MATLAB files: version 5 through SciPy, and version 7.3 through h5py."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ingest.formats.container_parts import keep_whole
from ingest.formats.matlab_hdf5 import load_hdf5
from ingest.formats.nested_records import flatten
from ingest.formats.variables import read_variables
from ingest.library_errors import refusing_damage
from ingest.reader_interface import ReadResult, Source

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 5, 15
_COMPLEX = 0x800
_ADVICE = (
    "MATLAB's tables, strings, dates and objects cannot be read: save plain arrays, as "
    "table2struct(t, 'ToScalar', true) and posixtime(d) give"
)


def recognizes(head: bytes) -> bool:
    return head.startswith(b"MATLAB") and head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")


def read(source: Source) -> ReadResult:
    hdf5 = source.file.read(_HEADER_BYTES).endswith(b"\2IM")
    with refusing_damage("the MATLAB file is damaged or cut short. Save it again."):
        variables = list(flatten(source, load_hdf5(source) if hdf5 else _load_version_5(source)))
    reading = read_variables(source, variables, "matlab", f"{_ADVICE}.")
    return reading or keep_whole(source, f"no variable is a vector or matrix of numbers. {_ADVICE}")


def _load_version_5(source: Source) -> dict[str, Any]:
    from scipy.io import loadmat

    data = source.read_all()
    order = "<" if data[126:128] == b"IM" else ">"
    pieces, size = [data[:_HEADER_BYTES]], 0
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            unpacked = inflater.decompress(body, source.limits.parsed_bytes - size + 1)
            source.limits.check("parsed_bytes", size + len(unpacked), "the unpacked size in bytes")
            ((kind, body),) = _elements(memoryview(unpacked), order)
        if kind != _MATRIX:
            raise ValueError("not a variable")
        size += len(body)
        pieces.append(_checked_matrix(source, body, order, 0))
    checked: Any = io.BytesIO(b"".join(pieces))
    loaded = loadmat(checked, squeeze_me=True)
    return {name: _plain(value) for name, value in loaded.items() if not name.startswith("__")}


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        start, step = 8, 8 + length + (-length % 8 if kind != _COMPRESSED else 0)
        if kind >> 16:  # up to four bytes lie in the tag itself
            kind, length, start, step = kind & 0xFFFF, kind >> 16, 4, 8
        if at + start + length > len(data) or start + length > step:
            raise ValueError("an element runs past its end")
        yield kind, data[at + start : at + start + length]
        at += step


def _element(kind: int, body: bytes | memoryview, order: str) -> bytes:
    return struct.pack(f"{order}II", kind, len(body)) + body + bytes(-len(body) % 8)


def _checked_matrix(source: Source, body: memoryview, order: str, depth: int) -> bytes:
    """Return a variable that is safe for SciPy, which trusts its types and sizes and may crash.

    One of a class that holds no samples, such as an object, becomes a complex number. Like any
    other complex variable, that is then listed as not read.
    """
    source.limits.check("nesting", depth, "the depth of structs and cells")
    if not (parts := list(_elements(body, order))):
        return _element(_MATRIX, b"", order)
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    kind = flags & 0xFF
    if kind in (_OBJECT, _SPARSE) or not _CELL <= kind <= _LAST_NUMERIC or flags & _COMPLEX:
        name = parts[1 if parts[1][0] == 1 else 2][1]  # objects have no dimensions before it
        head = [
            (6, struct.pack(f"{order}II", 6 | _COMPLEX, 0)),
            (5, struct.pack(f"{order}ii", 1, 1)),
        ]
        fields = [*head, (1, bytes(name)), (9, bytes(8)), (9, bytes(8))]
        return _element(_MATRIX, b"".join(_element(*field, order) for field in fields), order)
    shape = np.frombuffer(parts[1][1], f"{order}i4").tolist()
    count, plain = math.prod(shape), {_CELL: 3, _STRUCT: 5}.get(kind, 4)
    children = count if kind == _CELL else 0
    if kind == _STRUCT:
        children = count * (len(parts[4][1]) // struct.unpack(f"{order}i", parts[3][1])[0])
    if (
        not 0 <= min(shape) <= count <= len(body)
        or len(parts) != plain + children
        or any(own not in _PLAIN_TYPES for own, _ in parts[:plain])
        or any(own != _MATRIX for own, _ in parts[plain:])
    ):
        raise ValueError("the variable is not what it declares")
    checked = [_element(*part, order) for part in parts[:plain]]
    checked += (_checked_matrix(source, child, order, depth + 1) for _, child in parts[plain:])
    return _element(_MATRIX, b"".join(checked), order)


def _plain(value: Any) -> Any:
    """Turn SciPy's structs and cells into dictionaries and lists."""
    if not isinstance(value, np.ndarray) or not value.dtype.hasobject:
        return None if isinstance(value, np.ndarray) and not value.size else value
    if not value.ndim:
        item, names = value.item(), value.dtype.names
        return dict(zip(names, map(_plain, item), strict=True)) if names else _plain(item)
    return [_plain(value[at, ...]) for at in range(len(value))]
