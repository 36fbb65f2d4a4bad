"""A backup: a snapshot of the database, and the objects that it refers to, all still encrypted.

Each run brings the same place up to date. It copies only new objects, and removes what has been
destroyed since, so a withdrawal reaches the backup at the next run.
"""

import io
import json
import uuid
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import IO, Self

from django.conf import settings
from django.core.files.storage import Storage, default_storage, storages
from django.db.models import QuerySet
from django.utils import timezone

from ingest.problems import InputError
from repository import environment
from repository.errors import Conflict, storage_errors
from repository.installation import derive_key
from repository.operations import database_snapshot
from repository.operations.row_batches import in_batches
from repository.operations.startup import task_lock
from repository.vault import master_key, objects
from repository.vault.models import VaultObject

VERSION = 1
_MANIFEST = "backup.json"
_MAX_TRIES = 4
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class BackupManifest:
    """It is written last, so it always describes a whole backup."""

    made_at: str
    snapshot: str
    key: str  # stands for the master key that it needs
    installation: str
    register: str  # its identity
    register_at: str
    objects: int
    damaged: list[str] = field(default_factory=list)  # which could not be backed up
    version: int = VERSION


@dataclass(frozen=True)
class Backup:
    location: str
    storage: Storage
    vault: Storage

    @classmethod
    def at(cls, location: str) -> Self:
        return cls(location, open_storage(location), open_storage(location, "vault"))

    def label(self) -> BackupManifest | None:
        with storage_errors():
            if not self.storage.exists(_MANIFEST):
                return None
            with self.storage.open(_MANIFEST) as file:
                text = file.read()
        try:
            if (fields := json.loads(text))["version"] > VERSION:
                raise InputError("A newer EarShare made this backup. Upgrade first.")
            return BackupManifest(**fields)
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            raise InputError(
                f"{_MANIFEST} in {self.location} is damaged. Use another backup."
            ) from None

    def whole_label(self) -> BackupManifest:
        if label := self.label():
            return label
        raise InputError(f"{self.location} holds no finished backup. Check the path.")

    def lines(self, label: BackupManifest) -> IO[bytes]:
        key = next((k for k in master_key.master_keys() if master_key.key_id(k) == label.key), None)
        if key is None:
            raise InputError(
                f"{settings.INSTALLATION.master_key_source} is not the master key that this "
                "backup was made with. Set EARSHARE_MASTER_KEY_FILE to that one."
            )
        chunks = objects.decrypt(
            self.storage, label.snapshot, derive_key(key, b"backups"), label.snapshot.encode()
        )
        return io.BufferedReader(objects.reader(chunks))  # type: ignore[type-var]


def open_storage(location: str, folder: str = "") -> Storage:
    return storages.create_storage(environment.storage_settings(location, folder))


def back_up(backup: Backup, progress: Progress = lambda *_: None) -> BackupManifest:
    """While the server runs. If something is destroyed before it is copied, it starts over."""
    if len(master_key.master_keys()) > 1:
        raise InputError("There are two master keys. Finish with `earshare rotate-key` first.")
    with task_lock(settings.INSTALLATION, "back-up"), storage_errors():
        installation, earlier = master_key.authenticate("blinding", "installation"), backup.label()
        folders, files = backup.storage.listdir("")
        if (
            earlier.installation != installation
            if earlier
            else {*folders, *files} - {"vault", "snapshots"}
        ):
            raise InputError(f"{backup.location} holds something else. Choose an empty folder.")
        for _ in range(_MAX_TRIES):
            name, key, ring = (
                f"snapshots/{uuid.uuid4()}",
                master_key.current_key(),
                master_key.ensure_ring(),
            )
            made_at = timezone.now().isoformat()
            with database_snapshot.consistent_read():
                sealed = objects.encrypt(
                    derive_key(key, b"backups"), name.encode(), database_snapshot.dump()
                )
                backup.storage.save(name, objects.reader(sealed))
                wanted = set(kept_objects().values_list("pk", flat=True).iterator())
            if (damaged := _copy(backup, wanted, progress)) is not None:
                break
        else:
            raise Conflict("Files kept being removed during the backup. Try at a quieter time.")
        where = (str(ring.register), settings.REGISTER_AT)
        label = BackupManifest(
            made_at, name, master_key.key_id(key), installation, *where, len(wanted), damaged
        )
        backup.storage.save(_MANIFEST, io.BytesIO(json.dumps(asdict(label), indent=1).encode()))
        for old in {f"snapshots/{each}" for each in backup.storage.listdir("snapshots")[1]} - {
            name
        }:
            backup.storage.delete(old)
        for gone in set(_held(backup.vault)) - wanted:
            backup.vault.delete(VaultObject(gone).storage_name)
    return label


def kept_objects() -> QuerySet[VaultObject]:
    """Not the prepared downloads, which can be made again."""
    return VaultObject.objects.filter(expires_at=None, key__isnull=False)


def _copy(backup: Backup, wanted: set[uuid.UUID], progress: Progress) -> list[str] | None:
    """The damaged objects, or None if a wanted one no longer exists."""
    missing, damaged = wanted - set(_held(backup.vault)), []
    total = len(missing)
    for stored in in_batches(kept_objects().select_related("key__parent")):
        if stored.pk in missing:
            objects.copy(stored, default_storage, backup.vault)
            if not objects.is_intact(stored, backup.vault):
                backup.vault.delete(stored.storage_name)
                if not kept_objects().filter(pk=stored.pk).update(damaged=True):
                    return None
                damaged.append(stored.storage_name)
            missing.remove(stored.pk)
            progress("Objects", total - len(missing), total)
    return None if missing else damaged


def _held(vault: Storage) -> Iterator[uuid.UUID]:
    return (uuid.UUID(name) for each in vault.listdir("")[0] for name in vault.listdir(each)[1])
