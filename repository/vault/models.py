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
    # Set from the start, so that what a crash leaves half written is swept away. Null: kept.
    expires_at = models.DateTimeField(null=True, db_index=True)
    damaged = models.BooleanField(default=False, db_index=True)  # as far as anyone has noticed

    @property
    def storage_name(self) -> str:
        return f"{self.id.hex[:2]}/{self.id.hex}"


class Ring(models.Model):
    """What the installation as a whole knows of its keys, in one row."""

    current = models.CharField(max_length=64)  # stands for the master key that wraps new keys
    # Fingerprints and the audit chain must outlast a master key, so their secrets are kept here.
    wrapped_secrets = models.JSONField()
    register = models.UUIDField(null=True)  # see register.py
    restoring = models.BooleanField(default=False)
