"""Files in the vault: compressed with zstd, then encrypted with Cobblestone-256, as streams."""

import hashlib
import io
import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import IO, TYPE_CHECKING, cast

import zstandard
from cryptography.cobblestone import Cobblestone256Decryptor, Cobblestone256Encryptor
from cryptography.exceptions import InvalidTag
from django.core.files.storage import Storage, default_storage
from django.db.models import Q, QuerySet
from django.utils import timezone

from repository.errors import storage_errors
from repository.vault.keys import Damaged, derive
from repository.vault.models import Key, VaultObject

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

logger = logging.getLogger(__name__)

CHUNK_BYTES = 1 << 20
ZSTD_LEVEL = 1
ZSTD_THREADS = 2
_UNCLAIMED_LIFETIME = timedelta(days=1)


def store(key: Key, chunks: Iterable[bytes]) -> VaultObject:
    """Save a new object. `sweep` deletes it unless the transaction that links it calls `keep`."""
    stored = VaultObject.objects.create(key=key, expires_at=timezone.now() + _UNCLAIMED_LIFETIME)
    sealed = encrypt(derive(key, b"objects"), stored.id.bytes, chunks)
    with storage_errors():
        default_storage.save(stored.storage_name, reader(sealed))
    return stored


def keep(stored: VaultObject, until: datetime | None = None) -> None:
    VaultObject.objects.filter(pk=stored.pk).update(expires_at=until)


def discard(objects: QuerySet[VaultObject]) -> None:
    objects.update(key=None)


def read(stored: VaultObject, key: Key) -> Iterator[bytes]:
    """Stream the object's content. Every byte is authenticated before it is returned."""
    return _read(stored, derive(key, b"objects"))


def _read(stored: VaultObject, secret: bytes) -> Iterator[bytes]:
    try:
        yield from decrypt(default_storage, stored.storage_name, secret, stored.id.bytes)
    except Damaged:
        # An object that was destroyed while it was being read is not damaged.
        if VaultObject.objects.filter(pk=stored.pk, key__isnull=False).update(damaged=True):
            logger.error("Vault object %s is damaged or missing.", stored.storage_name)
        raise


def is_intact(stored: VaultObject, storage: Storage = default_storage) -> bool:
    try:
        if stored.key:
            secret = derive(stored.key, b"objects")
            for _ in _decrypted(storage, stored.storage_name, secret, stored.id.bytes):
                pass
    except Damaged:
        return False
    return stored.key is not None


def copy(stored: VaultObject, source: Storage, target: Storage) -> None:
    """Copy an object, still encrypted, to another storage. Do nothing if the source lacks it."""
    with storage_errors(), suppress(FileNotFoundError), source.open(stored.storage_name) as file:
        target.save(stored.storage_name, reader(chunks_of(file)))


def sweep() -> None:
    """Delete objects that have expired or whose key is gone."""
    for stored in VaultObject.objects.filter(Q(key=None) | Q(expires_at__lt=timezone.now()))[:5000]:
        with storage_errors():
            default_storage.delete(stored.storage_name)
        stored.delete()


def encrypt(secret: bytes, context: bytes, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Compress and encrypt. `context` is the object's id, so objects cannot be swapped."""
    rest = iter(chunks)
    first = list(islice(rest, 2))
    threads = ZSTD_THREADS if len(first) > 1 else 0  # threads cost too much for a small object
    compressor = zstandard.ZstdCompressor(level=ZSTD_LEVEL, threads=threads).compressobj()
    cipher = Cobblestone256Encryptor(secret, context=context)
    for chunk in chain(first, rest):
        yield cipher.update(compressor.compress(chunk))
    yield cipher.update(compressor.flush()) + cipher.finalize()


def decrypt(storage: Storage, name: str, secret: bytes, context: bytes) -> Iterator[bytes]:
    compressed = _decrypted(storage, name, secret, context)
    try:
        yield from zstandard.ZstdDecompressor().read_to_iter(
            reader(compressed), CHUNK_BYTES, CHUNK_BYTES
        )
    except zstandard.ZstdError:
        raise Damaged(f"object {name}") from None
    for _ in compressed:  # read to the cipher's end, which detects a truncated file
        pass


def _decrypted(storage: Storage, name: str, secret: bytes, context: bytes) -> Iterator[bytes]:
    cipher = Cobblestone256Decryptor(secret, context=context)
    with storage_errors():
        try:
            with storage.open(name) as file:
                for chunk in chunks_of(file):
                    yield cipher.update(chunk)
            yield cipher.finalize()
        except (InvalidTag, FileNotFoundError):
            raise Damaged(f"object {name}") from None


def chunks_of(file: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: file.read(CHUNK_BYTES), b"")


class HashingStream:
    """An iterable of chunks that counts and hashes them as they pass."""

    def __init__(self, chunks: Iterable[bytes], algorithm: str = "sha256") -> None:
        self._chunks = chunks
        self.size = 0
        self.hash = hashlib.new(algorithm)

    def __iter__(self) -> Iterator[bytes]:
        for chunk in self._chunks:
            self.size += len(chunk)
            self.hash.update(chunk)
            yield chunk


class _ChunkReader(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        target = memoryview(buffer)
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(target), len(self._rest))
        target[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def reader(chunks: Iterator[bytes]) -> IO[bytes]:
    return cast(IO[bytes], _ChunkReader(chunks))
