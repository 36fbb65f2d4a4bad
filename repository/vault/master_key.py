"""The master key, which is never in the database. During a rotation there are two."""

import hmac
from functools import cache

from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_unwrap, aes_key_wrap
from django.conf import settings
from django.db import connection, transaction

from ingest.errors import InputError
from repository.errors import Unavailable
from repository.installation import derive_key
from repository.vault.models import Key, Ring

_PERMANENT_SECRETS = ("blinding", "audit events", "audit head")
_secrets: dict[str, bytes] = {}


@cache
def master_keys() -> tuple[bytes, ...]:
    """Return the master keys, newest first."""
    return tuple(settings.INSTALLATION.master_keys())


def reload_keys() -> None:
    master_keys.cache_clear()
    _secrets.clear()


def key_id(key: bytes) -> str:
    return derive_key(key, b"name").hex()


def current_key() -> bytes:
    """Return the master key that wraps new keys.

    The database names it, so that no process wraps with a key that others do not have yet.
    """
    wanted = Ring.objects.values_list("current", flat=True).first()
    for key in master_keys():
        if wanted in (None, key_id(key)):
            return key
    raise Unavailable("The master key was replaced. The operator must restart with the new one.")


def unwrap(wrapped: bytes) -> tuple[bytes, bytes]:
    """Return the unwrapped key and the master key that opened it, or raise `InvalidUnwrap`."""
    for key in master_keys():
        try:
            return aes_key_unwrap(key, wrapped), key
        except InvalidUnwrap:
            continue
    raise InvalidUnwrap


def keyed_digest(purpose: str, text: str) -> str:
    """Compute an HMAC that needs the master key, and stays the same after a key rotation."""
    return hmac.digest(_secret(purpose), text.encode(errors="surrogatepass"), "sha256").hex()


def _secret(purpose: str) -> bytes:
    if purpose not in _secrets:
        if not (ring := stored_ring()):
            return derive_key(_first_key(), purpose.encode())
        _secrets[purpose] = unwrap(bytes.fromhex(ring.wrapped_secrets[purpose]))[0]
    return _secrets[purpose]


def stored_ring() -> Ring | None:
    return Ring.objects.first() if _has_table(Ring) else None


def is_restoring() -> bool:
    """Tell whether a restore is unfinished, so the database may hold people who withdrew."""
    return Ring.objects.filter(restoring=True).exists()


def _has_table(model: type[Ring | Key]) -> bool:
    return model._meta.db_table in connection.introspection.table_names()


def _first_key() -> bytes:
    """Return the only master key that was used before the `Ring` row was created."""
    if (
        len(master_keys()) > 1
        and _has_table(Key)
        and (key := Key.objects.filter(parent=None).first())
    ):
        return unwrap(bytes(key.wrapped))[1]
    return master_keys()[-1]


def check_master_key() -> None:
    """Reject another installation's master key, which would split the vault in two."""
    key_ids = list(map(key_id, master_keys()))
    try:
        if ring := stored_ring():
            unwrap(bytes.fromhex(ring.wrapped_secrets[_PERMANENT_SECRETS[0]]))
            if ring.current not in key_ids:
                raise InvalidUnwrap
        elif _has_table(Key) and (key := Key.objects.filter(parent=None).first()):
            unwrap(bytes(key.wrapped))
    except InvalidUnwrap:
        raise InputError(
            f"{settings.INSTALLATION.master_key_source} is not the key that this data was "
            "encrypted with. Restore the right one, or set EARSHARE_MASTER_KEY_FILE."
        ) from None


@transaction.atomic
def ensure_ring() -> Ring:
    if ring := Ring.objects.select_for_update().first():
        return ring
    key = _first_key()
    secrets = {
        each: aes_key_wrap(key, derive_key(key, each.encode())).hex() for each in _PERMANENT_SECRETS
    }
    return Ring.objects.create(pk=1, current=key_id(key), wrapped_secrets=secrets)
