"""Streamed download responses, with `Range` support and no plaintext on the server's disk."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from django.http import HttpRequest, HttpResponse, HttpResponseBase, StreamingHttpResponse
from django.utils.http import content_disposition_header

from repository.downloads import Download


def stream(download: Download, request: HttpRequest | None = None) -> HttpResponseBase:
    size, etag = download.size, f'"{download.version}"'
    part = _requested_range(request, etag, size) if request and download.version and size else None
    if part is not None and not part:
        return HttpResponse(status=416, headers={"Content-Range": f"bytes */{size}"})
    # Read before answering, so that damage at the start is an error and not a broken connection.
    rest = _slice_chunks(download.chunks, part) if part else iter(download.chunks)
    first = next(rest, b"")
    response = StreamingHttpResponse(chain([first], rest), content_type="application/octet-stream")
    name = download.name.rpartition("/")[2]
    response["Content-Disposition"] = content_disposition_header(True, name) or ""
    if size is not None:
        response["Content-Length"] = len(part) if part else size
        if download.version:
            response["Accept-Ranges"], response["ETag"] = "bytes", etag
    if part:
        response.status_code = 206
        response["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size}"
    return response


def _requested_range(request: HttpRequest, etag: str, size: int) -> range | None:
    """Parse the `Range` header. None means the whole file, also if the range is not understood."""
    found = re.fullmatch(r"bytes=(\d{0,18})-(\d{0,18})", request.headers.get("Range", ""))
    if not found or not any(found.groups()) or request.headers.get("If-Range", etag) != etag:
        return None
    first, last = found.groups()
    if not first:
        return range(max(0, size - int(last)), size)
    return range(int(first), min(size, int(last) + 1) if last else size)


def _slice_chunks(chunks: Iterable[bytes], part: range) -> Iterator[bytes]:
    """Yield the bytes in `part`. Objects are compressed, so earlier bytes are read and dropped."""
    position = 0
    for chunk in chunks:
        if piece := chunk[max(0, part.start - position) : part.stop - position]:
            yield piece
        if (position := position + len(chunk)) >= part.stop:
            return
