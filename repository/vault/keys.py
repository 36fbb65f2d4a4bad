"""The key hierarchy: the master key, which is never in the database, wraps all others."""

import hmac
import json
from typing import Any

from cryptography.cobblestone import Cobblestone256Decryptor, Cobblestone256Encryptor
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_unwrap, aes_key_wrap
from django.db import connection, transaction

from repository.errors import ServiceError
from repository.installation import derive_key
from repository.vault import master_key
from repository.vault.models import Key


class Damaged(ServiceError):
    """Stored data fails its integrity check, or its key is gone."""

    code = "damaged"

    def __init__(self, what: str = "data") -> None:
        super().__init__(f"Stored {what} is damaged and was not served. Tell the operator.")


@transaction.atomic(savepoint=False)
def create_key(parent: Key | None = None) -> Key:
    """Create a key, wrapped by `parent` or else by the master key.

    It runs in a transaction, because a rotation of the master key waits for transactions.
    """
    wrapped = aes_key_wrap(_wrapping_key(parent), Cobblestone256Encryptor.generate_key())
    return Key.objects.create(parent=parent, wrapped=wrapped)


def move_key(key: Key, parent: Key) -> None:
    """Rewrap `key` under a new parent, without touching the data that it encrypts."""
    if key.parent_id != parent.pk:
        key.wrapped, key.parent = aes_key_wrap(_wrapping_key(parent), _unwrap(key)), parent
        key.save(update_fields=["wrapped", "parent"])


def derive(key: Key, purpose: bytes) -> bytes:
    """Derive a subkey, so that no key is used for two purposes."""
    return derive_key(_unwrap(key), purpose)


def fingerprint(key: Key, purpose: str, text: str) -> str:
    """Hash `text` for an index or a pseudonym. Without the key, the hash reveals nothing."""
    return hmac.digest(
        derive(key, purpose.encode()), text.encode(errors="surrogatepass"), "sha256"
    ).hex()


def keyed_hash(text: str) -> str:
    """Hash `text` like `fingerprint`, for text that belongs to no key yet."""
    return master_key.keyed_digest("blinding", text)


def seal(key: Key, purpose: str, value: object) -> bytes:
    """Encrypt a JSON value for a database column."""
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


def flush_destroyed_keys() -> bool:
    """Overwrite destroyed keys in SQLite's files, where they would stay until a checkpoint.

    Returns False if a reader blocks the checkpoint.
    """
    if connection.vendor != "sqlite" or connection.in_atomic_block:
        return True
    with connection.cursor() as cursor:
        cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return not cursor.fetchone()[0]


def _unwrap(key: Key) -> bytes:
    try:
        if key.parent is None:
            return master_key.unwrap(bytes(key.wrapped))[0]
        return aes_key_unwrap(_wrapping_key(key.parent), bytes(key.wrapped))
    except InvalidUnwrap:
        raise Damaged from None


def _wrapping_key(parent: Key | None) -> bytes:
    return derive(parent, b"keys") if parent else master_key.current_key()
