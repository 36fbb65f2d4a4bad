"""A log, outside the database, of the changes that a restore must replay and never undo.

Operators know it as "the register" (--register, EARSHARE_REGISTER_URL), and so do messages and
settings. An entry is written before its change commits, so the log may know more than the database
but never less. It holds ids, amounts, keyed fingerprints and encrypted rules, and no participant
data.
"""

import io
import json
import uuid
from collections.abc import Iterator
from contextlib import suppress
from enum import StrEnum
from typing import Any

from django.core.files.storage import Storage, storages

from repository.errors import storage_errors
from repository.vault.keys import Damaged
from repository.vault.master_key import ensure_ring, keyed_digest

Entry = dict[str, Any]
_LATEST_COPY = "copies/latest"


class EntryType(StrEnum):
    WITHDRAWAL = "withdrawals"
    NARROWING = "narrowings"
    CHARGE = "charges"
    PEOPLE = "people"
    RECEIPT = "receipts"
    TERMS = "terms"


def append(entry_type: EntryType, subject: uuid.UUID, **details: object) -> None:
    text = json.dumps({"id": str(subject), **details}, sort_keys=True)
    content = f"{_signature(entry_type, text)} {text}".encode()
    with storage_errors():
        storages["register"].save(f"{entry_type}/{subject}", io.BytesIO(content))


def entries(register: Storage, entry_type: EntryType) -> Iterator[Entry]:
    for name in register.listdir(entry_type)[1]:
        with register.open(f"{entry_type}/{name}") as file:
            signature, _, text = file.read().decode(errors="replace").partition(" ")
        if signature != _signature(entry_type, text):
            raise Damaged(f"entry {entry_type}/{name} of the register")
        yield json.loads(text)


def has_identity(register: Storage, identity: uuid.UUID | str | None) -> bool:
    """Tell whether this register has been kept without a break since it got `identity`."""
    return identity is not None and register.exists(f"identities/{identity}")


def ensure_register() -> None:
    """Start the register if it is new, lost or moved, with an identity no older backup has."""
    ring, register = ensure_ring(), storages["register"]
    with storage_errors():
        if not has_identity(register, ring.register):
            ring.register = uuid.uuid4()
            register.save(f"identities/{ring.register}", io.BytesIO(b"EarShare register 1\n"))
            ring.save(update_fields=["register"])


def copy_register(source: Storage, target: Storage) -> None:
    """Copy missing entries to `target`. Identities go last, since they vouch for the rest."""
    for folder in (*EntryType, "identities"):
        for name in set(source.listdir(folder)[1]) - set(target.listdir(folder)[1]):
            with source.open(f"{folder}/{name}") as file:
                target.save(f"{folder}/{name}", io.BytesIO(file.read()))


def record_copy(source: Storage, place: str) -> None:
    """Note in `source` that it was copied to `place`: either may now be the current one."""
    with suppress(OSError):  # it may be on a disk that was rescued, and is read-only
        source.save(_LATEST_COPY, io.BytesIO(place.encode()))


def copied_to(register: Storage) -> str:
    with suppress(FileNotFoundError), register.open(_LATEST_COPY) as file:
        return str(file.read().decode())
    return ""


def _signature(entry_type: EntryType, text: str) -> str:
    return keyed_digest("audit events", f"register {entry_type} {text}")
