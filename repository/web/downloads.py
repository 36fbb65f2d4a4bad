"""Files streamed to the caller, with no plain text on the server's disk."""

import hashlib
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from django.http import HttpRequest, HttpResponse, HttpResponseBase, StreamingHttpResponse
from django.utils.http import content_disposition_header


@dataclass(frozen=True)
class Download:
    name: str
    size: int | None
    chunks: Iterable[bytes]
    version: str = ""  # tells its bytes from any others. With it and a size, it can be resumed


def stream(download: Download, request: HttpRequest | None = None) -> HttpResponseBase:
    size, tag = download.size, f'"{download.version}"'
    part = _asked_part(request, tag, size) if request and download.version and size else None
    if part is not None and not part:
        return HttpResponse(status=416, headers={"Content-Range": f"bytes */{size}"})
    # Read before answering, so that damage at the start is an error and not a broken connection.
    rest = _only(download.chunks, part) if part else iter(download.chunks)
    first = next(rest, b"")
    response = StreamingHttpResponse(chain([first], rest), content_type="application/octet-stream")
    name = download.name.rpartition("/")[2]
    response["Content-Disposition"] = content_disposition_header(True, name) or ""
    if size is not None:
        response["Content-Length"] = len(part) if part else size
        if download.version:
            response["Accept-Ranges"], response["ETag"] = "bytes", tag
    if part:
        response.status_code = 206
        response["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size}"
    return response


def zipped(name: str, downloads: Sequence[Download]) -> Download:
    """The same files always make the same bytes."""
    if not all(each.version and each.size is not None for each in downloads):
        return Download(name, None, _zip_chunks(downloads))
    version = hashlib.sha256(repr([(d.name, d.version) for d in downloads]).encode()).hexdigest()
    return Download(name, _zip_size(downloads), _zip_chunks(downloads), version)


def _asked_part(request: HttpRequest, tag: str, size: int) -> range | None:
    """None stands for the whole, which also answers any range that is not understood."""
    found = re.fullmatch(r"bytes=(\d{0,18})-(\d{0,18})", request.headers.get("Range", ""))
    if not found or not any(found.groups()) or request.headers.get("If-Range", tag) != tag:
        return None
    first, last = found.groups()
    if not first:
        return range(max(0, size - int(last)), size)
    return range(int(first), min(size, int(last) + 1) if last else size)


def _only(chunks: Iterable[bytes], part: range) -> Iterator[bytes]:
    """Objects are compressed streams, so what comes before the part is read and dropped."""
    position = 0
    for chunk in chunks:
        if piece := chunk[max(0, part.start - position) : part.stop - position]:
            yield piece
        if (position := position + len(chunk)) >= part.stop:
            return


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
