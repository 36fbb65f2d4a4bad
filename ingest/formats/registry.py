"""Recognizes a file by its content, and reads it."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ingest.formats import (
    archive,
    audio,
    carp,
    earshare_hdf5,
    edf,
    gpx,
    openearable,
    sensor_logger,
    text,
    workbook,
)
from ingest.limits import Limits
from ingest.problems import InputError, Problem
from ingest.recording import MOTION_KINDS, Recording, Unknown
from ingest.scratch import ScratchSpace
from ingest.source import Reading, ReadOptions, Source

HEAD_BYTES = 8192
UNKNOWN_FORMAT = "unknown"


@dataclass(frozen=True)
class Format:
    recognizes: Callable[[bytes], bool]  # from the file's first bytes
    read: Callable[[Source], Reading | None]  # None: it was not this format after all


FORMATS = (
    Format(audio.recognizes, audio.read),
    Format(earshare_hdf5.recognizes, earshare_hdf5.read),
    Format(edf.recognizes, edf.read),
    Format(archive.recognizes, workbook.read),
    Format(archive.recognizes, sensor_logger.read_zip),
    Format(archive.recognizes, lambda source: archive.read(source, read_source)),
    Format(openearable.recognizes, openearable.read),
    Format(gpx.recognizes, gpx.read),
    Format(carp.recognizes, carp.read),
    Format(sensor_logger.recognizes_json, sensor_logger.read_json),
    Format(text.recognizes, text.read),
)


def read_source(source: Source) -> Reading:
    """Read one file. Its samples may stay in the file until `source.resources` is closed."""
    try:
        reading = _read(source)
    except InputError as error:
        raise error.in_file(source.name) from None
    recording = reading.recording
    if source.options.bone_conduction:
        streams = (replace(s, bone_conduction=s.kind in MOTION_KINDS) for s in recording.streams)
        recording = replace(recording, streams=tuple(streams))
    return Reading(reading.format, recording, tuple(source.warnings))


def _read(source: Source) -> Reading:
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
    return Reading(UNKNOWN_FORMAT, Recording((), unknown=(Unknown("whole file"),)))


@contextmanager
def open_file(
    path: str | os.PathLike[str], options: ReadOptions | None = None, limits: Limits | None = None
) -> Iterator[Reading]:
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
) -> Reading:
    """Read a file on disk wholly into memory."""
    with open_file(path, options, limits) as reading:
        return replace(reading, recording=reading.recording.loaded())
