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
    version: str = ""  # tells its bytes from any others. With it and a size, it can be resumed


def zipped(name: str, downloads: Sequence[Download]) -> Download:
    """The same files always make the same bytes."""
    if not all(each.version and each.size is not None for each in downloads):
        return Download(name, None, _zip_chunks(downloads))
    version = hashlib.sha256(repr([(d.name, d.version) for d in downloads]).encode()).hexdigest()
    return Download(name, _zip_size(downloads), _zip_chunks(downloads), version)


class _Outbox:
    def __init__(self) -> None:
        self.chunks: list[bytes] = []

    def write(self, data: bytes, /) -> int:
        self.chunks.append(bytes(data))
        return len(data)

    def flush(self) -> None:
        pass

    close = flush


def _zip_chunks(downloads: Iterable[Download]) -> Iterator[bytes]:
    outbox = _Outbox()
    with zipfile.ZipFile(outbox, "w") as archive:
        for download in downloads:
            with archive.open(zipfile.ZipInfo(download.name), "w", force_zip64=True) as entry:
                for chunk in download.chunks:
                    entry.write(chunk)
                    yield from outbox.chunks
                    outbox.chunks.clear()
    yield from outbox.chunks


def _zip_size(downloads: Sequence[Download]) -> int:
    """From the fixed sizes of the zip format's records, with 64-bit fields where needed."""
    offset = directory = 0
    for download in downloads:
        name, size = len(download.name.encode()), download.size or 0
        wide = 2 * (size > zipfile.ZIP64_LIMIT) + (offset > zipfile.ZIP64_LIMIT)
        directory += 46 + name + (4 + 8 * wide if wide else 0)
        offset += 30 + name + 20 + size + 24
    many = len(downloads) > zipfile.ZIP_FILECOUNT_LIMIT
    return (
        offset
        + directory
        + 22
        + (76 if many or max(offset, directory) > zipfile.ZIP64_LIMIT else 0)
    )
