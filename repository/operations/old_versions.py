"""Erases deleted data that versioned buckets still hold, and warns where that cannot be done.

Only snapshots and vault objects are erased, each recognized by its whole name. So the register's
entries keep all their versions, wherever the register is.
"""

import re
import uuid
from collections.abc import Callable, Sequence
from typing import Protocol, runtime_checkable

from django.core.files.storage import Storage, storages

from repository.vault.models import VaultObject

_IN_BACKUP = (
    "A withdrawal may not reach this backup: old copies of the database, with the keys of people "
    "who withdrew, can remain and be read with the master key."
)
_IN_STORAGE = (
    "A withdrawal may not remove a person's encrypted files from the storage, and an old copy of "
    "the database would open them with the master key."
)


@runtime_checkable
class _Bucket(Protocol):
    """What `BucketStorage` adds. It cannot be imported here, since its driver is optional."""

    def erase_hidden(self, folder: str, is_unwanted: Callable[[str], bool]) -> list[str]: ...

    def deletion_problems(self) -> list[str]: ...


def erase_leftovers(backup: Storage, backup_vault: Storage) -> list[str]:
    """Erase what was deleted but only hidden, in a backup and in the storage. Return warnings."""
    in_backup = [
        *_erase_hidden(backup, "snapshots/", _is_snapshot),
        *_erase_hidden(backup_vault, "", _is_destroyed_object),
    ]
    in_storage = _erase_hidden(storages["default"], "", _is_destroyed_object)
    return list(filter(None, [backup_warning(backup, in_backup), storage_warning(in_storage)]))


def backup_warning(backup: Storage, known: Sequence[str] = ()) -> str:
    """Say why a withdrawal would not reach a backup, and what to do. Empty if it would."""
    return _warning(_IN_BACKUP, backup, known)


def storage_warning(known: Sequence[str] = ()) -> str:
    """Say why deleted objects would remain in the storage, and what to do. Empty if none would."""
    return _warning(_IN_STORAGE, storages["default"], known)


def _warning(consequence: str, storage: Storage, known: Sequence[str]) -> str:
    problems = list(known)
    if isinstance(storage, _Bucket):
        try:
            problems += storage.deletion_problems()
        except OSError as error:
            problems.append(f"Deleting could not be tested: {error.strerror}.")
    return " ".join([consequence, *dict.fromkeys(problems)]) if problems else ""


def _erase_hidden(storage: Storage, folder: str, is_unwanted: Callable[[str], bool]) -> list[str]:
    try:
        return storage.erase_hidden(folder, is_unwanted) if isinstance(storage, _Bucket) else []
    except OSError as error:  # the backup itself is whole by now
        return [f"Old versions were not erased: {error.strerror}. Run the backup again."]


def _is_snapshot(name: str) -> bool:
    return bool(re.fullmatch("snapshots/[0-9a-f-]{36}", name))


def _is_destroyed_object(name: str) -> bool:
    """An object that is still in use may have been hidden by mistake, and must stay recoverable."""
    if not (found := re.fullmatch("[0-9a-f]{2}/([0-9a-f]{32})", name)):
        return False
    return not VaultObject.objects.filter(pk=uuid.UUID(found[1]), key__isnull=False).exists()
