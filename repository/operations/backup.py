"""Backs up a snapshot of the database and the objects that it refers to, all still encrypted.

Each run brings the same place up to date. It copies only new objects, and removes what has been
destroyed since, so a withdrawal reaches the backup at the next run. In a bucket that keeps versions
it erases those too, or warns that it cannot.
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

from ingest.errors import InputError
from ingest.progress import Progress
from repository import environment
from repository.errors import Conflict, storage_errors
from repository.installation import derive_key
from repository.operations import database_snapshot, old_versions
from repository.operations.row_batches import iter_rows
from repository.operations.startup import task_lock
from repository.vault import master_key, objects
from repository.vault.models import VaultObject

VERSION = 1
_MANIFEST = "backup.json"
_MAX_TRIES = 4


@dataclass(frozen=True)
class BackupManifest:
    """The contents of backup.json. It is written last, so it always describes a whole backup."""

    made_at: str
    snapshot: str
    key: str  # the id of the master key that it needs
    installation: str
    register: str  # the replay log's identity
    register_at: str
    objects: int
    damaged: list[str] = field(default_factory=list)  # objects that could not be backed up
    version: int = VERSION


@dataclass(frozen=True)
class Backup:
    """The place where a backup is kept."""

    location: str
    storage: Storage
    vault: Storage

    @classmethod
    def at(cls, location: str) -> Self:
        return cls(location, open_storage(location), open_storage(location, "vault"))

    def read_manifest(self) -> BackupManifest | None:
        """Read the manifest, or return None if no backup has finished here."""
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

    def require_manifest(self) -> BackupManifest:
        if manifest := self.read_manifest():
            return manifest
        raise InputError(f"{self.location} holds no finished backup. Check the path.")

    def open_snapshot(self, manifest: BackupManifest) -> IO[bytes]:
        """Open the database snapshot, decrypted."""
        key = next(
            (k for k in master_key.master_keys() if master_key.key_id(k) == manifest.key), None
        )
        if key is None:
            raise InputError(
                f"{settings.INSTALLATION.master_key_source} is not the master key that this "
                "backup was made with. Set EARSHARE_MASTER_KEY_FILE to that one."
            )
        chunks = objects.decrypt(
            self.storage, manifest.snapshot, derive_key(key, b"backups"), manifest.snapshot.encode()
        )
        return io.BufferedReader(objects.reader(chunks))  # type: ignore[type-var]


def open_storage(location: str, folder: str = "") -> Storage:
    return storages.create_storage(environment.storage_settings(location, folder))


def back_up(
    backup: Backup,
    progress: Progress = lambda *_: None,
    warn: Callable[[str], None] = lambda _: None,
) -> BackupManifest:
    """Update the backup while the server runs. `warn` is told where deleted data remains."""
    # If an object is destroyed before it is copied, start over.
    if len(master_key.master_keys()) > 1:
        raise InputError("There are two master keys. Finish with `earshare rotate-key` first.")
    with task_lock(settings.INSTALLATION, "back-up"), storage_errors():
        installation, earlier = (
            master_key.keyed_digest("blinding", "installation"),
            backup.read_manifest(),
        )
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
                wanted = set(permanent_objects().values_list("pk", flat=True).iterator())
            if (damaged := _copy_missing(backup, wanted, progress)) is not None:
                break
        else:
            raise Conflict("Files kept being removed during the backup. Try at a quieter time.")
        where = (str(ring.register), settings.REGISTER_AT)
        manifest = BackupManifest(
            made_at, name, master_key.key_id(key), installation, *where, len(wanted), damaged
        )
        backup.storage.save(_MANIFEST, io.BytesIO(json.dumps(asdict(manifest), indent=1).encode()))
        for old in {f"snapshots/{each}" for each in backup.storage.listdir("snapshots")[1]} - {
            name
        }:
            backup.storage.delete(old)
        for gone in set(_object_ids(backup.vault)) - wanted:
            backup.vault.delete(VaultObject(gone).storage_name)
        for warning in old_versions.erase_leftovers(backup.storage, backup.vault):
            warn(warning)
    return manifest


def permanent_objects() -> QuerySet[VaultObject]:
    """Return the objects to back up. Prepared downloads are left out, as they can be rebuilt."""
    return VaultObject.objects.filter(expires_at=None, key__isnull=False)


def _copy_missing(backup: Backup, wanted: set[uuid.UUID], progress: Progress) -> list[str] | None:
    """Copy the missing objects. Return the damaged ones, or None if one no longer exists."""
    missing, damaged = wanted - set(_object_ids(backup.vault)), []
    total = len(missing)
    for stored in iter_rows(permanent_objects().select_related("key__parent")):
        if stored.pk in missing:
            objects.copy(stored, default_storage, backup.vault)
            if not objects.is_intact(stored, backup.vault):
                backup.vault.delete(stored.storage_name)
                if not permanent_objects().filter(pk=stored.pk).update(damaged=True):
                    return None
                damaged.append(stored.storage_name)
            missing.remove(stored.pk)
            progress("Objects", total - len(missing), total)
    return None if missing else damaged


def _object_ids(vault: Storage) -> Iterator[uuid.UUID]:
    return (uuid.UUID(name) for each in vault.listdir("")[0] for name in vault.listdir(each)[1])
