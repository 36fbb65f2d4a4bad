"""Reads any other zip as one episode's files, such as an OpenWearable folder or a CARP export."""

from collections.abc import Callable
from dataclasses import replace
from typing import IO

from ingest.errors import InputError
from ingest.formats.companions import companion_opener, header_names
from ingest.formats.container_parts import FailedParts, extended
from ingest.merge_recordings import merge
from ingest.reader_interface import ReadResult, Source
from ingest.safe_zip import Archive


def recognizes(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read(source: Source, read_entry: Callable[[Source], ReadResult]) -> ReadResult | None:
    archive = Archive(source.file, source.limits)
    if "[Content_Types].xml" in archive.sizes or "mimetype" in archive.sizes:
        return None  # an office document
    source.limits.check("archive_nesting", source.archive_depth + 1, "the depth of zips in zips")
    names = [name for name, size in archive.sizes.items() if size]
    if not names:
        raise InputError("the zip is empty. Create it again, or remove it.")
    if any(name.rpartition("/")[2] == "study.toml" for name in names):
        raise InputError("this zip is a whole study, not one recording. Use `earshare validate`.")
    # The entries share what is left of the allowance, so that zips in zips cannot multiply it.
    left = (source.limits.unpacked_bytes - sum(archive.sizes.values())) // len(names)
    limits = replace(source.limits, unpacked_bytes=max(1, left))

    def unpack(name: str) -> IO[bytes] | None:
        if name not in archive.sizes:
            return None
        return source.resources.enter_context(source.scratch.file(archive.chunks(name)))

    present = {name.casefold() for name in names}
    readings, failed = [], FailedParts(source)
    for name in names:
        if not present.isdisjoint(header_names(name.casefold())):
            continue  # its header reads it
        with failed.catching(name):
            inner = replace(
                source,
                name=f"{source.name}/{name}",
                file=source.resources.enter_context(source.scratch.file(archive.chunks(name))),
                limits=limits,
                shared_options=source.shared_options or len(names) > 1,
                archive_depth=source.archive_depth + 1,
                open_companion=companion_opener(name, unpack),
            )
            readings.append(read_entry(inner))
    unknown = failed.as_unknown(others_were_read=any(r.recording.streams for r in readings))
    formats = {reading.format for reading in readings}
    recording = merge([reading.recording for reading in readings], source.warn)
    reading = ReadResult(formats.pop() if len(formats) == 1 else "zip", recording)
    return extended(reading, unknown=unknown)
