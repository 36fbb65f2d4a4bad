"""A file to send to a user as a stream of chunks, and a zip of several such files."""

import hashlib
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Download:
    name: str
    size: int | None
    chunks: Iterable[bytes]
    version: str = ""  # identifies the content. With it and a size, a download can resume


def zipped(name: str, downloads: Sequence[Download]) -> Download:
    """Stream several files as one zip. The same files always give the same bytes."""
    if not all(each.version and each.size is not None for each in downloads):
        return Download(name, None, _zip_chunks(downloads))
    version = hashlib.sha256(repr([(d.name, d.version) for d in downloads]).encode()).hexdigest()
    return Download(name, _zip_size(downloads), _zip_chunks(downloads), version)


class _ChunkBuffer:
    def __init__(self) -> None:
        self.chunks: list[bytes] = []

    def write(self, data: bytes, /) -> int:
        self.chunks.append(bytes(data))
        return len(data)

    def flush(self) -> None:
        pass

    close = flush


def _zip_chunks(downloads: Iterable[Download]) -> Iterator[bytes]:
    buffer = _ChunkBuffer()
    with zipfile.ZipFile(buffer, "w") as archive:
        for download in downloads:
            with archive.open(zipfile.ZipInfo(download.name), "w", force_zip64=True) as entry:
                for chunk in download.chunks:
                    entry.write(chunk)
                    yield from buffer.chunks
                    buffer.chunks.clear()
    yield from buffer.chunks


def _zip_size(downloads: Sequence[Download]) -> int:
    """Compute the zip's size from its fixed-size records, with 64-bit fields where needed."""
    offset = directory = 0
    for download in downloads:
        name, size = len(download.name.encode()), download.size or 0
        zip64_fields = 2 * (size > zipfile.ZIP64_LIMIT) + (offset > zipfile.ZIP64_LIMIT)
        directory += 46 + name + (4 + 8 * zip64_fields if zip64_fields else 0)
        offset += 30 + name + 20 + size + 24
    many = len(downloads) > zipfile.ZIP_FILECOUNT_LIMIT
    return (
        offset
        + directory
        + 22
        + (76 if many or max(offset, directory) > zipfile.ZIP64_LIMIT else 0)
    )
