"""Files streamed to the caller, with no plain text on the server's disk."""

import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from django.http import StreamingHttpResponse
from django.utils.http import content_disposition_header


@dataclass(frozen=True)
class Download:
    name: str
    size: int | None
    chunks: Iterable[bytes]


def stream(download: Download) -> StreamingHttpResponse:
    # Read before answering, so that damage at the start is an error and not a broken connection.
    rest = iter(download.chunks)
    first = next(rest, b"")
    response = StreamingHttpResponse(chain([first], rest), content_type="application/octet-stream")
    response["Content-Disposition"] = content_disposition_header(True, download.name) or ""
    if download.size is not None:
        response["Content-Length"] = download.size
    return response


def zipped(name: str, downloads: Iterable[Download]) -> Download:
    return Download(name, None, _zip_chunks(downloads))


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
