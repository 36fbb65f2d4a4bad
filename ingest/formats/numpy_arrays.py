"""Reads NumPy's .npy and .npz files. Nothing is ever unpickled."""

import io
import math
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ingest.errors import InputError
from ingest.formats.container_parts import FailedParts, extended
from ingest.formats.nested_records import flatten
from ingest.formats.variables import Variable, read_variables
from ingest.library_errors import refusing_damage
from ingest.reader_interface import ReadResult, Source
from ingest.safe_zip import Archive

_DAMAGED = "the array is damaged or cut short. Save it again."
_ADVICE = "Save samples as real numbers, with one or two dimensions."


def recognizes(head: bytes) -> bool:
    return head.startswith(npy.MAGIC_PREFIX)


def read_npy(source: Source) -> ReadResult | None:
    return read_variables(source, _variables(source, source.read_all(), ()), "npy", _ADVICE)


def read_npz(source: Source) -> ReadResult | None:
    archive = Archive(source.file, source.limits)
    if not archive.sizes or not all(n.endswith(".npy") and "/" not in n for n in archive.sizes):
        return None
    source.limits.check("parsed_bytes", sum(archive.sizes.values()), "the unpacked size in bytes")
    variables, failed = [], FailedParts(source)
    for name in archive.stored_order:
        with failed.catching(name):
            path = (name.removesuffix(".npy"),)
            variables += _variables(source, b"".join(archive.chunks(name)), path)
    reading = read_variables(source, variables, "npz", _ADVICE)
    unknown = failed.as_unknown(others_were_read=reading is not None)
    return reading and extended(reading, unknown=unknown)


def _variables(source: Source, data: bytes, path: tuple[str, ...]) -> list[Variable]:
    with refusing_damage(_DAMAGED):
        return list(flatten(source, _array(source, data), path))


def _array(source: Source, data: bytes) -> NDArray[Any]:
    """Check the size that the header declares before NumPy allocates it."""
    file = io.BytesIO(data)
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(
            "the array holds pickled Python objects, which could run code and are never loaded. "
            "Save plain arrays, as with numpy.save(file, array.astype(float))."
        )
    if math.prod(shape) * max(1, dtype.itemsize) > len(data) - file.tell():
        raise InputError(_DAMAGED)
    source.limits.check("parsed_bytes", math.prod(shape) * 8, "the size in bytes, as numbers")
    file.seek(0)
    return np.asarray(npy.read_array(file, allow_pickle=False))
