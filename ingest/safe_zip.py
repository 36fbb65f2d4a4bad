"""Opens zip files within size limits, and refuses paths that lead outside them."""

import lzma
import re
import stat
import struct
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from ingest.errors import InputError, quoted
from ingest.input_limits import Limits

CHUNK_BYTES = 1 << 20
_ZIP_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    struct.error,
    NotImplementedError,
    ValueError,
    OverflowError,
)
_UTF8_FLAG, _ENCRYPTED_FLAG = 0x800, 0x1
RECORDER_FOLDER = ".earshare"  # journals, which are not part of a study
_JUNK_NAMES = {"__macosx", ".ds_store", "thumbs.db", "desktop.ini", ".git", RECORDER_FOLDER}


def is_junk_file(path: str) -> bool:
    """Return whether a path is something that a system or a program left behind."""
    return any(p.casefold() in _JUNK_NAMES or p.startswith(("._", "~$")) for p in path.split("/"))


def safe_path(name: str, limits: Limits) -> str:
    """Normalize a relative path's slashes and Unicode form. Refuse one that leaves its root."""
    path = unicodedata.normalize("NFC", name.replace("\\", "/"))
    parts = [part for part in path.split("/") if part not in ("", ".")]
    if not parts or ".." in parts or re.match(r"/|[A-Za-z]:/", path):
        raise InputError(f"the path {quoted(name)} leads out of the study. Use a relative path.")
    if re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", path) or max(map(len, parts)) > 255:
        raise InputError(f"the name {quoted(name)} is too long or not readable text. Rename it.")
    limits.check("nesting", len(parts) - 1, f"the depth of folders in {quoted(name)}")
    return "/".join(parts)


class Archive:
    def __init__(self, file: IO[bytes], limits: Limits) -> None:
        try:
            limits.check("entries", _declared_entries(file), "the number of entries in the zip")
            self._zip = zipfile.ZipFile(file)
        except InputError:
            raise
        except _ZIP_ERRORS:
            raise InputError("the zip is damaged or cut short. Create it again.") from None
        entries = self._zip.infolist()
        limits.check("entries", len(entries), "the number of entries in the zip")
        unpacked = sum(entry.file_size for entry in entries)
        limits.check("unpacked_bytes", unpacked, "the zip's unpacked size in bytes")
        self._entries: dict[str, zipfile.ZipInfo] = {}
        for entry in entries:
            name = _decoded_name(entry)
            if name.endswith(("/", "\\")) or is_junk_file(path := safe_path(name, limits)):
                continue
            if entry.flag_bits & _ENCRYPTED_FLAG:
                raise InputError("the zip has a password. Create it again without one.")
            if stat.S_ISLNK(entry.external_attr >> 16):
                raise InputError(f"{quoted(path)} is a link. Put the file itself in the zip.")
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                # Python unpacks the other methods without a bound on memory.
                raise InputError(
                    f"{quoted(path)} is not compressed with deflate. Create the zip "
                    "again with the usual settings."
                )
            if path in self._entries:
                raise InputError(f"{quoted(path)} is in the zip twice. Create the zip again.")
            self._entries[path] = entry
        self.sizes = {path: self._entries[path].file_size for path in sorted(self._entries)}
        self.stored_order = tuple(self._entries)

    def chunks(self, path: str, chunk_bytes: int = CHUNK_BYTES) -> Iterator[bytes]:
        """Yield an entry's content, never more than the size that the limits were checked for."""
        try:
            with self._zip.open(self._entries[path]) as entry:
                while chunk := entry.read(chunk_bytes):
                    yield chunk
        except _ZIP_ERRORS:
            raise InputError(f"{quoted(path)} is damaged in the zip. Create it again.") from None

    def head(self, path: str) -> bytes:
        return next(self.chunks(path, 4096), b"")


def _declared_entries(file: IO[bytes]) -> int:
    """Read a lower bound on the entries from the last record, without loading the directory."""
    size = file.seek(0, 2)
    file.seek(max(0, size - 66_000))
    tail = file.read(66_000)
    if 0 <= (at := tail.rfind(b"PK\x06\x06")) <= len(tail) - 76 and tail[at + 56 :].startswith(
        b"PK\x06\x07"
    ):
        return int(struct.unpack_from("<Q", tail, at + 32)[0])
    return 0


def _decoded_name(entry: zipfile.ZipInfo) -> str:
    """Decode an entry's name. macOS and Linux write UTF-8 without setting the flag for it."""
    if not entry.flag_bits & _UTF8_FLAG:
        try:
            return entry.filename.encode("cp437").decode()
        except UnicodeError:
            pass
    return entry.filename
