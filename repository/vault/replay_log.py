"""The register: what a restore must never undo, kept outside the database that it replaces.

An entry is written before its change commits, so the register may know more than the database and
never less. It holds ids and amounts, and nothing of a participant's.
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
from repository.vault.master_key import authenticate, ensure_ring

Entry = dict[str, Any]
_COPIED = "copies/latest"


class EntryType(StrEnum):
    WITHDRAWAL = "withdrawals"
    NARROWING = "narrowings"
    CHARGE = "charges"


def append(deed: EntryType, subject: uuid.UUID, **details: object) -> None:
    text = json.dumps({"id": str(subject), **details}, sort_keys=True)
    content = f"{_signature(deed, text)} {text}".encode()
    with storage_errors():
        storages["register"].save(f"{deed}/{subject}", io.BytesIO(content))


def entries(register: Storage, deed: EntryType) -> Iterator[Entry]:
    for name in register.listdir(deed)[1]:
        with register.open(f"{deed}/{name}") as file:
            signature, _, text = file.read().decode(errors="replace").partition(" ")
        if signature != _signature(deed, text):
            raise Damaged(f"entry {deed}/{name} of the register")
        yield json.loads(text)


def has_identity(register: Storage, identity: uuid.UUID | str | None) -> bool:
    """Whether it is the register that has been kept, unbroken, since a database knew it as this."""
    return identity is not None and register.exists(f"identities/{identity}")


def ensure_register() -> None:
    """One that was lost or moved starts anew under another identity, which older backups lack."""
    ring, register = ensure_ring(), storages["register"]
    with storage_errors():
        if not has_identity(register, ring.register):
            ring.register = uuid.uuid4()
            register.save(f"identities/{ring.register}", io.BytesIO(b"EarShare register 1\n"))
            ring.save(update_fields=["register"])


def copy_register(source: Storage, target: Storage) -> None:
    """Its identities last, since they vouch for the rest."""
    for folder in (*EntryType, "identities"):
        for name in set(source.listdir(folder)[1]) - set(target.listdir(folder)[1]):
            with source.open(f"{folder}/{name}") as file:
                target.save(f"{folder}/{name}", io.BytesIO(file.read()))


def record_copy(source: Storage, place: str) -> None:
    """From now on either may be the one that is kept up."""
    with suppress(OSError):  # it may be on a disk that was rescued, and is read-only
        source.save(_COPIED, io.BytesIO(place.encode()))


def copied_to(register: Storage) -> str:
    with suppress(FileNotFoundError), register.open(_COPIED) as file:
        return str(file.read().decode())
    return ""


def _signature(deed: EntryType, text: str) -> str:
    return authenticate("audit events", f"register {deed} {text}")
