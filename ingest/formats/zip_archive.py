"""Reads any other zip as one episode's files, such as an OpenWearable folder or a CARP export."""

from collections.abc import Callable
from dataclasses import replace

from ingest.errors import InputError, Problem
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
    readings = []
    problems: list[Problem] = []
    for name in names:
        file = source.resources.enter_context(source.scratch.file(archive.chunks(name)))
        inner = replace(source, name=f"{source.name}/{name}", file=file, limits=limits)
        try:
            readings.append(read_entry(replace(inner, archive_depth=source.archive_depth + 1)))
        except InputError as error:
            if len(names) == 1:
                raise
            problems += error.problems
    if problems:
        raise InputError(*problems)
    formats = {reading.format for reading in readings}
    recording = merge([reading.recording for reading in readings], source.warn)
    return ReadResult(formats.pop() if len(formats) == 1 else "zip", recording)
