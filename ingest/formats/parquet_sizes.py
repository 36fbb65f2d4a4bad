"""Adds up what a Parquet file's pages declare. Polars allocates that, and aborts if it cannot.

The footer and the page headers are structs in Thrift's compact encoding, with numbered fields.
"""

import io
from typing import Any

_FOOTER_END = 8  # the footer's length, then the format's mark
_ROW_GROUPS, _CHUNKS, _CHUNK_METADATA = 4, 1, 3
_CHUNK_BYTES, _FIRST_DATA_PAGE, _DICTIONARY_PAGE = 7, 9, 11
_UNPACKED_BYTES, _PACKED_BYTES, _PAGE_KINDS, _VALUES = 2, 3, (5, 7, 8), 1
_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY, _LIST, _SET, _STRUCT = 1, 2, 3, 7, 8, 9, 10, 12
_INTEGERS = (4, 5, 6)


def unpacked_bytes(data: bytes) -> int:
    """Return the memory that the pages need. Raise some built-in error if they are damaged."""
    file, total = io.BytesIO(data), 0
    file.seek(len(data) - _FOOTER_END - int.from_bytes(data[-_FOOTER_END:-4], "little"))
    chunks = [c[_CHUNK_METADATA] for group in _struct(file)[_ROW_GROUPS] for c in group[_CHUNKS]]
    if sum(abs(chunk[_CHUNK_BYTES]) for chunk in chunks) > len(data):
        raise ValueError("the columns overlap")
    for chunk in chunks:
        start = file.seek(chunk.get(_DICTIONARY_PAGE) or chunk[_FIRST_DATA_PAGE])
        while file.tell() < start + chunk[_CHUNK_BYTES]:
            page = _struct(file)
            values = [page[kind][_VALUES] for kind in _PAGE_KINDS if kind in page]
            if min(page[_UNPACKED_BYTES], page[_PACKED_BYTES], *values) < 0:
                raise ValueError("a size is negative")
            total += max(page[_UNPACKED_BYTES], 8 * sum(values))
            file.seek(page[_PACKED_BYTES], io.SEEK_CUR)
    return total


def _struct(file: io.BytesIO) -> dict[int, Any]:
    fields, number = {}, 0
    while header := file.read(1)[0]:
        number = number + (header >> 4) if header >> 4 else _value(file, _INTEGERS[0])
        fields[number] = None if header & 15 in (_TRUE, _FALSE) else _value(file, header & 15)
    return fields


def _value(file: io.BytesIO, kind: int) -> Any:
    if kind in _INTEGERS:
        zigzag = _unsigned(file)
        return zigzag >> 1 ^ -(zigzag & 1)
    if kind in (_LIST, _SET):
        header = file.read(1)[0]
        count = _unsigned(file) if header >> 4 == 15 else header >> 4
        return [_value(file, header & 15) for _ in range(count)]
    if kind == _STRUCT:
        return _struct(file)
    length = (
        _unsigned(file) if kind == _BINARY else {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}[kind]
    )
    if len(file.read(length)) < length:
        raise ValueError("a value runs past the end")
    return None


def _unsigned(file: io.BytesIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = file.read(1)[0]
        number |= (byte & 127) << shift
        if byte < 128:
            return number
    raise ValueError("a number does not end")
