"""Unpacks a gzip file into scratch space, and reads what it holds."""

import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePosixPath

from ingest.errors import InputError
from ingest.reader_interface import ReadResult, Source
from ingest.safe_zip import CHUNK_BYTES


def recognizes(head: bytes) -> bool:
    return head.startswith(b"\x1f\x8b\x08")


def read(source: Source, read_content: Callable[[Source], ReadResult]) -> ReadResult:
    depth = source.archive_depth + 1
    source.limits.check("archive_nesting", depth, "the depth of archives in archives")
    file = source.resources.enter_context(source.scratch.file(_chunks(source)))
    name = re.sub(r"(?i)\.gz$", "", PurePosixPath(source.name).name)
    inner = replace(source, name=f"{source.name}/{name}", file=file, archive_depth=depth)
    left = max(1, source.limits.unpacked_bytes - inner.size)
    return read_content(replace(inner, limits=replace(source.limits, unpacked_bytes=left)))


def _chunks(source: Source) -> Iterator[bytes]:
    """Count the content as it comes, since the size that gzip declares proves nothing."""
    unpacked = 0
    with gzip.GzipFile(fileobj=source.file, mode="rb") as packed:
        while True:
            try:
                chunk = packed.read(CHUNK_BYTES)
            except (gzip.BadGzipFile, EOFError, zlib.error):
                raise InputError(
                    "the gzip file is damaged or cut short. Create it again."
                ) from None
            if not chunk:
                return
            unpacked += len(chunk)
            source.limits.check("unpacked_bytes", unpacked, "the unpacked size in bytes")
            yield chunk
