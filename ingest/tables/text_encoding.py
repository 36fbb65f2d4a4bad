"""Converts text in any encoding and line ending to UTF-8 with newlines."""

import codecs
import re

from ingest.errors import InputError, Problem
from ingest.reader_interface import Source

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r\x0c\x1a"))
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")  # as the surrogateescape handler leaves them
_ACCENT = re.compile("[^\0-\x7f\udc80-\udcff]")


def detect_encoding(head: bytes) -> str | None:
    """Detect the encoding from a byte-order mark, or from UTF-16's zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2], head[1:512:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if len(zeros) >= 2 and zeros.count(0) > 0.6 * len(zeros) > 10 * letters.count(0):
            return encoding
    return None


def head_text(head: bytes) -> str | None:
    """Decode the first bytes of a file, or return None if they are binary."""
    text = head.decode(detect_encoding(head) or "utf-8", errors="replace").rstrip("\0")
    encoded = text.encode()
    controls = len(encoded) - len(encoded.translate(None, _CONTROLS))
    binary = controls > len(encoded) // 500 or text.count("\ufffd") > len(text) // 3
    return None if binary or text.startswith("%PDF") else text.lstrip("\ufeff")


def read_utf8(source: Source) -> bytes:
    data = source.read_all()
    if source.options.encoding:  # also for plain ASCII, which every code page reads alike
        source.used_options.add("encoding")
    if not data.isascii() or b"\0" in data[:512]:
        data = _decode(source, data).lstrip("\ufeff").encode()
    if data.endswith((b"\0", b"\x1a")):  # padding after a power cut, or an end-of-file mark
        data = data.rstrip(b"\0\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _decode(source: Source, data: bytes) -> str:
    encoding = detect_encoding(data) or source.options.encoding
    try:
        # The incremental decoder lets a character at the very end be cut off.
        return codecs.getincrementaldecoder(encoding or "utf-8")().decode(data)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding and codecs.lookup(encoding).name != "utf-8":
            message = f"this is not valid {encoding}. Save the file as UTF-8."
            raise InputError(Problem(message, line=line)) from None
    text = data.decode("utf-8", errors="surrogateescape")
    # A code page's letters seldom form valid UTF-8 by chance, so a few that do are proof enough.
    if 3 * _ACCENT.subn("", text)[1] >= _STRAY_BYTES.subn("", text)[1]:
        source.warn(
            "some bytes are not UTF-8 as the rest is, and were read as Windows-1252. "
            "If letters look wrong, type them again.",
            line,
        )
        return _STRAY_BYTES.sub(lambda stray: _as_cp1252(stray[0]), text)
    if encoding:
        raise InputError(
            Problem(f"this is not valid {encoding}. Save the file as UTF-8.", line=line)
        )
    source.warn(
        "this is not UTF-8, and was read as Windows-1252. If letters look wrong, save it as "
        'UTF-8 or name its code page: --encoding cp1251, or encoding = "cp1251" in study.toml.',
        line,
    )
    return data.decode("cp1252", errors="replace")


def _as_cp1252(stray: str) -> str:
    return stray.encode("utf-8", errors="surrogateescape").decode("cp1252", errors="replace")
