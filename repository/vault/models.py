"""Wrapped keys, encrypted files, and the installation's key ring."""

import uuid

from django.db import models


class Key(models.Model):
    """A key, wrapped by its parent or else by the master key. Deleting it destroys its children."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    parent = models.ForeignKey("self", models.CASCADE, null=True, related_name="+")
    wrapped = models.BinaryField()


class VaultObject(models.Model):
    """An encrypted file, stored under this random id."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    key = models.ForeignKey(Key, models.SET_NULL, null=True, related_name="+")
    # Set from the start, so that a file left half written by a crash is deleted. Null: keep.
    expires_at = models.DateTimeField(null=True, db_index=True)
    damaged = models.BooleanField(default=False, db_index=True)  # set when damage is noticed

    @property
    def storage_name(self) -> str:
        return f"{self.id.hex[:2]}/{self.id.hex}"


class Ring(models.Model):
    """The key ring: a single row with the installation's key and restore state."""

    current = models.CharField(max_length=64)  # the id of the master key that wraps new keys
    # Fingerprints and the audit chain must outlast a master key, so their secrets are kept here.
    wrapped_secrets = models.JSONField()
    register = models.UUIDField(null=True)  # the identity of the log in replay_log.py
    restoring = models.BooleanField(default=False)
