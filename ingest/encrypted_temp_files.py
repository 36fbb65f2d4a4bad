"""Seekable temporary files that never put plain text on a disk.

HDF5, libsndfile and zip all need to seek, and a recording can be larger than memory. A scratch
file is a list of pages. Pages that do not fit in memory go to an unnamed file, each as its own
Cobblestone message, under a key that exists only in this process.
"""

import io
import os
import shutil
import tempfile
from collections import OrderedDict
from collections.abc import Iterable
from itertools import count
from types import TracebackType
from typing import IO, TYPE_CHECKING, Self, cast

from cryptography.cobblestone import Cobblestone256Decryptor, Cobblestone256Encryptor

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer

PAGE_BYTES = 1 << 18
_SLOT_BYTES = PAGE_BYTES + 4096  # room for the cipher's header and tags


class ScratchSpace:
    """Makes scratch files, which together hold at most `memory_bytes` in memory."""

    def __init__(self, spill: IO[bytes] | None = None, memory_bytes: int = 64 << 20) -> None:
        self._spill = spill
        self._key = Cobblestone256Encryptor.generate_key()
        self._max_pages = max(1, memory_bytes // PAGE_BYTES)
        self._cached: OrderedDict[int, bytearray] = OrderedDict()
        self._dirty: set[int] = set()
        self._spilled_bytes: dict[int, int] = {}
        self._free: list[int] = []
        self._numbers = count()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def close(self) -> None:
        self._cached.clear()
        if self._spill:
            self._spill.close()

    def file(self, chunks: Iterable[bytes] = ()) -> IO[bytes]:
        """Create a file that holds `chunks`, positioned at its start."""
        file = _ScratchFile(self)
        for chunk in chunks:
            file.write(chunk)
        file.seek(0)
        return cast(IO[bytes], file)

    def copy(self, source: IO[bytes]) -> IO[bytes]:
        file = self.file()
        shutil.copyfileobj(source, file, PAGE_BYTES)
        file.seek(0)
        return file

    def allocate(self) -> int:
        return self._free.pop() if self._free else next(self._numbers)

    def release(self, number: int) -> None:
        self._cached.pop(number, None)
        self._spilled_bytes.pop(number, None)
        self._dirty.discard(number)
        self._free.append(number)

    def page(self, number: int, *, writing: bool) -> bytearray:
        if number not in self._cached:
            if len(self._cached) >= self._max_pages:
                self._evict()
            self._cached[number] = self._load(number)
        self._cached.move_to_end(number)
        if writing:
            self._dirty.add(number)
        return self._cached[number]

    def _evict(self) -> None:
        number, page = next(iter(self._cached.items()))
        if number in self._dirty:
            self._spill = self._spill or tempfile.TemporaryFile()  # noqa: SIM115
            cipher = Cobblestone256Encryptor(self._key, context=b"scratch page %d" % number)
            encrypted = cipher.update(page) + cipher.finalize()
            if os.pwrite(self._spill.fileno(), encrypted, number * _SLOT_BYTES) < len(encrypted):
                raise OSError("the disk that holds scratch space is full")
            self._spilled_bytes[number] = len(encrypted)
            self._dirty.remove(number)
        del self._cached[number]

    def _load(self, number: int) -> bytearray:
        if self._spill is None or number not in self._spilled_bytes:
            return bytearray(PAGE_BYTES)
        encrypted = os.pread(
            self._spill.fileno(), self._spilled_bytes[number], number * _SLOT_BYTES
        )
        cipher = Cobblestone256Decryptor(self._key, context=b"scratch page %d" % number)
        page = bytearray(cipher.update(encrypted))
        page += cipher.finalize()
        return page


class _ScratchFile(io.RawIOBase):
    def __init__(self, space: ScratchSpace) -> None:
        self._space = space
        self._pages: list[int] = []
        self._position = 0
        self._size = 0

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("cannot seek to before the start of a file")
        self._position = position
        return position

    def read(self, size: int | None = -1, /) -> bytes:
        end = self._size if size is None or size < 0 else min(self._size, self._position + size)
        pieces = []
        while self._position < end:
            pieces.append(self._next_piece(end - self._position, writing=False))
        return b"".join(pieces)

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        target = memoryview(buffer).cast("B")[: max(0, self._size - self._position)]
        done = 0
        while done < len(target):
            piece = self._next_piece(len(target) - done, writing=False)
            target[done : done + len(piece)] = piece
            done += len(piece)
        return done

    def write(self, data: "ReadableBuffer", /) -> int:
        source = memoryview(data).cast("B")
        done = 0
        while done < len(source):
            piece = self._next_piece(len(source) - done, writing=True)
            piece[:] = source[done : done + len(piece)]
            done += len(piece)
            self._size = max(self._size, self._position)
        return done

    def truncate(self, size: int | None = None, /) -> int:
        size = self._position if size is None else size
        whole, rest = divmod(size, PAGE_BYTES)
        while len(self._pages) > whole + bool(rest):
            self._space.release(self._pages.pop())
        if rest and size < self._size and whole < len(self._pages):
            self._space.page(self._pages[whole], writing=True)[rest:] = bytes(PAGE_BYTES - rest)
        self._size = size
        return size

    def close(self) -> None:
        self.truncate(0)
        super().close()

    def _next_piece(self, max_bytes: int, *, writing: bool) -> memoryview:
        if self.closed:
            raise ValueError("I/O operation on a closed scratch file")
        index, offset = divmod(self._position, PAGE_BYTES)
        while len(self._pages) <= index:
            self._pages.append(self._space.allocate())
        page = self._space.page(self._pages[index], writing=writing)
        piece = memoryview(page)[offset : offset + max_bytes]
        self._position += len(piece)
        return piece
