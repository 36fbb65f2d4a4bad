"""The master key, which is never in the database. While it is being replaced there are two."""

import hmac
from functools import cache

from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_unwrap, aes_key_wrap
from django.conf import settings
from django.db import connection, transaction

from ingest.problems import InputError
from repository.errors import Unavailable
from repository.installation import derive_key
from repository.vault.models import Key, Ring

_LASTING = ("blinding", "audit events", "audit head")
_secrets: dict[str, bytes] = {}


@cache
def master_keys() -> tuple[bytes, ...]:
    """The newest first."""
    return tuple(settings.INSTALLATION.master_keys())


def reload_keys() -> None:
    master_keys.cache_clear()
    _secrets.clear()


def key_id(key: bytes) -> str:
    return derive_key(key, b"name").hex()


def current_key() -> bytes:
    """The database says which, so that no process wraps with a key that others do not have yet."""
    wanted = Ring.objects.values_list("current", flat=True).first()
    for key in master_keys():
        if wanted in (None, key_id(key)):
            return key
    raise Unavailable("The master key was replaced. The operator must restart with the new one.")


def unwrap(wrapped: bytes) -> tuple[bytes, bytes]:
    """The key, and the master key that opened it. Raises `InvalidUnwrap` if none does."""
    for key in master_keys():
        try:
            return aes_key_unwrap(key, wrapped), key
        except InvalidUnwrap:
            continue
    raise InvalidUnwrap


def authenticate(purpose: str, text: str) -> str:
    """A digest that only a holder of the master key can make, and that outlasts that key."""
    return hmac.digest(_secret(purpose), text.encode(errors="surrogatepass"), "sha256").hex()


def _secret(purpose: str) -> bytes:
    if purpose not in _secrets:
        if not (ring := stored_ring()):
            return derive_key(_first_key(), purpose.encode())
        _secrets[purpose] = unwrap(bytes.fromhex(ring.wrapped_secrets[purpose]))[0]
    return _secrets[purpose]


def stored_ring() -> Ring | None:
    return Ring.objects.first() if _exists(Ring) else None


def is_restoring() -> bool:
    """Until a restore ends, the database may hold people who have withdrawn."""
    return Ring.objects.filter(restoring=True).exists()


def _exists(model: type[Ring | Key]) -> bool:
    return model._meta.db_table in connection.introspection.table_names()


def _first_key() -> bytes:
    """Until there is a ring, the one master key that has been used."""
    if len(master_keys()) > 1 and _exists(Key) and (key := Key.objects.filter(parent=None).first()):
        return unwrap(bytes(key.wrapped))[1]
    return master_keys()[-1]


def check_master_key() -> None:
    """Refuses to go on with another installation's key, which would split the vault in two."""
    names = list(map(key_id, master_keys()))
    try:
        if ring := stored_ring():
            unwrap(bytes.fromhex(ring.wrapped_secrets[_LASTING[0]]))
            if ring.current not in names:
                raise InvalidUnwrap
        elif _exists(Key) and (key := Key.objects.filter(parent=None).first()):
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
    secrets = {each: aes_key_wrap(key, derive_key(key, each.encode())).hex() for each in _LASTING}
    return Ring.objects.create(pk=1, current=key_id(key), wrapped_secrets=secrets)
