"""Recognizes a file by its content, and reads it."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, Problem
from ingest.formats import (
    audio,
    carp_esense,
    delimited_text,
    earshare_hdf5,
    edf,
    excel,
    gpx,
    openearable,
    sensor_logger,
    zip_archive,
)
from ingest.input_limits import Limits
from ingest.reader_interface import ReadOptions, ReadResult, Source
from ingest.recording import Recording, UnknownData
from ingest.stream_kinds import MOTION_KINDS

HEAD_BYTES = 8192
UNKNOWN_FORMAT = "unknown"


@dataclass(frozen=True)
class Format:
    recognizes: Callable[[bytes], bool]  # from the file's first bytes
    read: Callable[[Source], ReadResult | None]  # None: it was not this format after all


FORMATS = (
    Format(audio.recognizes, audio.read),
    Format(earshare_hdf5.recognizes, earshare_hdf5.read),
    Format(edf.recognizes, edf.read),
    Format(zip_archive.recognizes, excel.read),
    Format(zip_archive.recognizes, sensor_logger.read_zip),
    Format(zip_archive.recognizes, lambda source: zip_archive.read(source, read_source)),
    Format(openearable.recognizes, openearable.read),
    Format(gpx.recognizes, gpx.read),
    Format(carp_esense.recognizes, carp_esense.read),
    Format(sensor_logger.recognizes_json, sensor_logger.read_json),
    Format(delimited_text.recognizes, delimited_text.read),
)


def read_source(source: Source) -> ReadResult:
    """Read one file. Its samples may stay in the file until `source.resources` is closed."""
    try:
        reading = _read(source)
    except InputError as error:
        raise error.in_file(source.name) from None
    recording = reading.recording
    if source.options.bone_conduction:
        streams = (replace(s, bone_conduction=s.kind in MOTION_KINDS) for s in recording.streams)
        recording = replace(recording, streams=tuple(streams))
    return ReadResult(reading.format, recording, tuple(source.warnings))


def _read(source: Source) -> ReadResult:
    source.limits.check("file_bytes", source.size, "the size in bytes")
    head = source.file.read(HEAD_BYTES)
    if not head.strip(b"\0\r\n\t \xef\xbb\xbf"):
        if source.size <= HEAD_BYTES:
            raise InputError("the file is empty. Export it again, or remove it.")
        head = head.replace(b"\0", b"\1")  # blank lines may yet lead to a table; zeros do not
    for file_format in FORMATS:
        source.file.seek(0)
        if file_format.recognizes(head) and (reading := file_format.read(source)):
            return reading
    source.warn("no reader knows this format. The file is kept whole, as an unknown data type.")
    return ReadResult(UNKNOWN_FORMAT, Recording((), unknown=(UnknownData("whole file"),)))


@contextmanager
def open_file(
    path: str | os.PathLike[str], options: ReadOptions | None = None, limits: Limits | None = None
) -> Iterator[ReadResult]:
    """Read a file on disk. Audio stays in the file, and is readable until the block ends."""
    name = Path(path).name
    with ExitStack() as resources:
        try:
            file = resources.enter_context(Path(path).open("rb"))
        except OSError as error:
            message = f"cannot be opened: {error.strerror}. Check the path."
            raise InputError(Problem(message, os.fspath(path))) from None
        scratch = resources.enter_context(ScratchSpace())
        limits = limits or Limits.from_environment()
        yield read_source(Source(name, file, options or ReadOptions(), limits, scratch, resources))


def read_file(
    path: str | os.PathLike[str], options: ReadOptions | None = None, limits: Limits | None = None
) -> ReadResult:
    """Read a file on disk wholly into memory."""
    with open_file(path, options, limits) as reading:
        return replace(reading, recording=reading.recording.loaded())
