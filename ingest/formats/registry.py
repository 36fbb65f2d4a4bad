"""Recognizes a file by its content, and reads it."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO

from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, Problem
from ingest.formats import (
    audio,
    brainvision,
    carp_esense,
    compressed_audio,
    delimited_text,
    earshare_hdf5,
    edf,
    excel,
    gpx,
    gzip_file,
    json_document,
    matlab,
    numpy_arrays,
    openearable,
    parquet,
    sensor_logger,
    signia,
    wfdb_record,
    xdf,
    zip_archive,
)
from ingest.formats.companions import companion_opener, header_names, refuse_companion
from ingest.formats.container_parts import UNKNOWN_FORMAT as UNKNOWN_FORMAT
from ingest.formats.container_parts import keep_whole
from ingest.input_limits import Limits
from ingest.reader_interface import ReadOptions, ReadResult, Source
from ingest.stream_kinds import MOTION_KINDS
from ingest.unused_options import check_options_used

HEAD_BYTES = 8192


@dataclass(frozen=True)
class Format:
    recognizes: Callable[[bytes], bool]  # from the file's first bytes
    read: Callable[[Source], ReadResult | None]  # None: it was not this format after all


FORMATS = (
    Format(audio.recognizes, audio.read),
    Format(compressed_audio.recognizes, compressed_audio.read),
    Format(earshare_hdf5.recognizes, earshare_hdf5.read),
    Format(edf.recognizes, edf.read),
    Format(gzip_file.recognizes, lambda source: gzip_file.read(source, read_source)),
    Format(parquet.recognizes, parquet.read),
    Format(numpy_arrays.recognizes, numpy_arrays.read_npy),
    Format(matlab.recognizes, matlab.read),
    Format(xdf.recognizes, xdf.read),
    Format(excel.recognizes, excel.read),
    Format(zip_archive.recognizes, numpy_arrays.read_npz),
    Format(zip_archive.recognizes, sensor_logger.read_zip),
    Format(zip_archive.recognizes, lambda source: zip_archive.read(source, read_source)),
    Format(openearable.recognizes, openearable.read),
    Format(gpx.recognizes, gpx.read),
    Format(brainvision.recognizes, brainvision.read),
    Format(wfdb_record.recognizes, wfdb_record.read),
    Format(signia.recognizes, signia.read),
    Format(carp_esense.recognizes, carp_esense.read),
    Format(sensor_logger.recognizes_json, sensor_logger.read_json),
    Format(json_document.recognizes, json_document.read),
    Format(delimited_text.recognizes, delimited_text.read),
)


def read_source(source: Source) -> ReadResult:
    """Read one file. Its samples may stay in the file until `source.resources` is closed."""
    try:
        reading = _read(source)
        kept_whole = reading.format == UNKNOWN_FORMAT and source.shared_options
        if not (source.archive_depth or kept_whole):  # an archive's files share its options
            check_options_used(source, reading.format)
    except InputError as error:
        raise error.in_file(source.name) from None
    recording = reading.recording
    if source.options.bone_conduction:
        streams = (replace(s, bone_conduction=s.kind in MOTION_KINDS) for s in recording.streams)
        recording = replace(recording, streams=tuple(streams))
    return ReadResult(reading.format, recording, tuple(source.warnings))


def _read(source: Source) -> ReadResult:
    source.limits.check("file_bytes", source.size, "the size in bytes")
    refuse_companion(source)
    head = source.file.read(HEAD_BYTES)
    if not head.strip(b"\0\r\n\t \xef\xbb\xbf"):
        if source.size <= HEAD_BYTES:
            raise InputError("the file is empty. Export it again, or remove it.")
        head = head.replace(b"\0", b"\1")  # blank lines may yet lead to a table; zeros do not
    for file_format in FORMATS:
        source.file.seek(0)
        if file_format.recognizes(head) and (reading := file_format.read(source)):
            return reading
    cause = "no reader knows this format, and no option can change that"
    if headers := header_names(PurePosixPath(source.name).name):
        cause = f"no reader knows this format. If it has a header, open {' or '.join(headers)}"
    return keep_whole(source, cause)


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

        def open_beside(other: str) -> IO[bytes] | None:
            beside = Path(path).with_name(other)
            try:
                return resources.enter_context(beside.open("rb")) if beside.is_file() else None
            except OSError as error:
                raise InputError(f"{other} cannot be opened: {error.strerror}.") from None

        scratch = resources.enter_context(ScratchSpace())
        limits = limits or Limits.from_environment()
        source = Source(name, file, options or ReadOptions(), limits, scratch, resources)
        yield read_source(replace(source, open_companion=companion_opener(name, open_beside)))


def read_file(
    path: str | os.PathLike[str], options: ReadOptions | None = None, limits: Limits | None = None
) -> ReadResult:
    """Read a file on disk wholly into memory."""
    with open_file(path, options, limits) as reading:
        return replace(reading, recording=reading.recording.loaded())
