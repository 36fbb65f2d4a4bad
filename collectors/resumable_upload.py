"""Uploads one file by the tus protocol, resuming from what the server already has."""

import base64
import hashlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from collectors.connection import Connection, Rejected, Unreachable
from ingest.study.folder_or_zip import StudyFiles

CHUNK_BYTES = 16 << 20
TUS = {"Tus-Resumable": "1.0.0"}
_RETRY_PAUSES_S = (0.5, 1, 2, 4, 8)
_RETRY_STATUSES = (409, 460)  # a wrong offset, or a piece damaged on the way


@dataclass
class FileUpload:
    """The resumable upload of one of a study's files."""

    connection: Connection
    slug: str
    files: StudyFiles
    path: str
    sha256: str
    location: str | None = None  # of an upload that the server has begun

    def send(self, reached: Callable[[int], None]) -> int:
        """Upload the file, and return the bytes sent. `reached` is told how many the server has."""
        sent = failures = 0
        while True:
            try:
                for length, offset in self._send_pieces():
                    sent, failures = sent + length, 0 if length else failures
                    reached(offset)
                return sent
            except (Unreachable, Rejected) as error:
                transient = isinstance(error, Unreachable) or error.status in _RETRY_STATUSES
                if not transient or failures == len(_RETRY_PAUSES_S):
                    raise
                time.sleep(_RETRY_PAUSES_S[failures])
                failures += 1

    def _send_pieces(self) -> Iterator[tuple[int, int]]:
        offset = 0
        if self.location:
            answer = self.connection.request("HEAD", self.location, headers=TUS)
            offset = int(answer.headers["Upload-Offset"])
            yield 0, offset
        for piece in self._pieces(offset):
            headers = TUS | {
                "Content-Length": str(len(piece)),
                "Content-Type": "application/offset+octet-stream",
                "Upload-Checksum": f"sha256 {_base64(hashlib.sha256(piece).digest())}",
            }
            # In a list, since httpx would keep plain bytes until garbage is collected.
            if self.location:
                headers["Upload-Offset"] = str(offset)
                self.connection.request("PATCH", self.location, headers=headers, content=[piece])
            else:
                self._create(headers, piece)
            offset += len(piece)
            yield len(piece), offset

    def _create(self, headers: dict[str, str], piece: bytes) -> None:
        metadata = {"filename": self.path, "sha256": self.sha256}
        headers["Upload-Length"] = str(self.files.sizes[self.path])
        headers["Upload-Metadata"] = ",".join(
            f"{k} {_base64(v.encode())}" for k, v in metadata.items()
        )
        route = f"studies/{self.slug}/uploads/"
        answer = self.connection.request("POST", route, headers=headers, content=[piece])
        # Only the id is taken, so that the token never follows a link to another host.
        self.location = f"uploads/{answer.headers['Location'].rstrip('/').rpartition('/')[2]}/"

    def _pieces(self, skip: int) -> Iterator[bytes]:
        piece = bytearray()
        for chunk in self.files.chunks(self.path):
            piece += chunk[skip:]
            skip = max(0, skip - len(chunk))
            if len(piece) >= CHUNK_BYTES:
                yield bytes(piece)
                piece.clear()
        if piece or not self.location:
            yield bytes(piece)


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
