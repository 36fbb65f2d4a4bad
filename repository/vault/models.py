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

    @property
    def storage_name(self) -> str:
        return f"{self.id.hex[:2]}/{self.id.hex}"
