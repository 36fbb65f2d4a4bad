"""The key hierarchy: the master key, which is never in the database, wraps all others."""

import hmac
import json
from functools import cache
from pathlib import Path
from typing import Any

from cryptography.cobblestone import Cobblestone256Decryptor, Cobblestone256Encryptor
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand
from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_unwrap, aes_key_wrap
from django.conf import settings
from django.db import connection

from ingest.problems import InputError
from repository.errors import ServiceError
from repository.vault.models import Key


class Damaged(ServiceError):
    """Stored data fails its integrity check, or its key is gone."""

    code = "damaged"

    def __init__(self, what: str = "data") -> None:
        super().__init__(f"Stored {what} is damaged and was not served. Tell the operator.")


def create_key(parent: Key | None = None) -> Key:
    wrapped = aes_key_wrap(_wrapping_key(parent), Cobblestone256Encryptor.generate_key())
    return Key.objects.create(parent=parent, wrapped=wrapped)


def move_key(key: Key, parent: Key) -> None:
    """Hands everything under `key` to a new owner, without touching what it encrypts."""
    if key.parent_id != parent.pk:
        key.wrapped, key.parent = aes_key_wrap(_wrapping_key(parent), _unwrap(key)), parent
        key.save()


def derive(key: Key, purpose: bytes) -> bytes:
    """Each use of a key gets a key of its own."""
    return _expand(_unwrap(key), purpose)


def fingerprint(key: Key, purpose: str, text: str) -> str:
    """Stands for `text` in an index or a pseudonym, and tells nothing about it without the key."""
    return hmac.digest(derive(key, purpose.encode()), text.encode(), "sha256").hex()


def blind(text: str) -> str:
    """As `fingerprint`, for text that belongs to no key yet."""
    return authenticate("blinding", text)


def authenticate(purpose: str, text: str) -> str:
    """A digest that only the holder of the master key can make."""
    secret = _expand(_wrapping_key(None), purpose.encode())
    return hmac.digest(secret, text.encode(), "sha256").hex()


def seal(key: Key, purpose: str, value: object) -> bytes:
    """A JSON value, encrypted for a database column."""
    cipher = Cobblestone256Encryptor(derive(key, b"values"), context=purpose.encode())
    text = json.dumps(value).encode()
    # Padded, because the length alone would tell "yes" from "no".
    return cipher.update(text + b" " * (-len(text) % 256)) + cipher.finalize()


def unseal(key: Key, purpose: str, sealed: bytes | memoryview) -> Any:
    cipher = Cobblestone256Decryptor(derive(key, b"values"), context=purpose.encode())
    try:
        return json.loads(cipher.update(bytes(sealed)) + cipher.finalize())
    except InvalidTag:
        raise Damaged from None


def flush_destroyed() -> bool:
    """Overwrites destroyed keys in SQLite's files, where they would stay until a checkpoint.

    False if a reader is in the way.
    """
    if connection.vendor != "sqlite" or connection.in_atomic_block:
        return True
    with connection.cursor() as cursor:
        cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return not cursor.fetchone()[0]


def check_master_key() -> None:
    """Refuses to go on with another installation's key, which would split the vault in two."""
    _wrapping_key(None)
    if key := Key.objects.filter(parent=None).first():
        try:
            _unwrap(key)
        except Damaged:
            raise InputError(
                f"{settings.INSTALLATION.master_key_file} is not the key that this data was "
                "encrypted with. Restore the right one, or set EARSHARE_MASTER_KEY_FILE."
            ) from None


def _expand(secret: bytes, purpose: bytes) -> bytes:
    return HKDFExpand(SHA256(), 32, b"earshare " + purpose).derive(secret)


def _unwrap(key: Key) -> bytes:
    try:
        return aes_key_unwrap(_wrapping_key(key.parent), bytes(key.wrapped))
    except InvalidUnwrap:
        raise Damaged from None


def _wrapping_key(parent: Key | None) -> bytes:
    return derive(parent, b"keys") if parent else _master_key(settings.INSTALLATION.master_key_file)


@cache
def _master_key(path: Path) -> bytes:
    try:
        if len(key := bytes.fromhex(path.read_text())) == 32:
            return key
    except (OSError, ValueError):
        pass
    raise InputError(f"{path} is not a master key of 64 hexadecimal digits. Restore it.")
