"""Checkouts, their episodes and prepared files, and the receipts for every release."""

import uuid
from typing import Any

from django.db import models
from django.utils import timezone

from policies.release import Release
from repository.accounts.models import User
from repository.jobs.models import State
from repository.studies.models import Episode, Participant, Person, Study
from repository.vault.keys import Damaged, unseal
from repository.vault.models import Key, VaultObject


class Format(models.TextChoices):
    HDF5 = "hdf5", "HDF5"
    CSV = "csv", "CSV"
    BIDS = "bids", "Motion-BIDS"
    PARQUET = "parquet", "Parquet"
    VIEW = "view", "tiles for the viewer"


DOWNLOAD_FORMATS = [(each.value, each.label) for each in Format if each is not Format.VIEW]


class Checkout(models.Model):
    """One user's granted request for data from one or more studies."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    user = models.ForeignKey(User, models.PROTECT, related_name="checkouts")
    studies = models.ManyToManyField(Study, related_name="+")
    levels = models.JSONField()  # by data type
    format = models.CharField(max_length=8, choices=Format, default=Format.HDF5)
    contents = models.CharField(max_length=64)  # a digest of all that was decided
    state = models.CharField(max_length=16, choices=State, default=State.PENDING)
    created_at = models.DateTimeField(auto_now_add=True)  # when the terms were accepted
    expires_at = models.DateTimeField()
    ended_because = models.CharField(max_length=100, blank=True)
    # Encrypts whatever covers several participants. It is destroyed when the checkout ends.
    key = models.OneToOneField(Key, models.SET_NULL, null=True, related_name="+")
    sealed_portions = models.BinaryField(null=True)

    @property
    def ended(self) -> str:
        """A sentence on why its files are gone, or "" while they are available."""
        if self.ended_because:
            return f"This checkout ended because {self.ended_because}."
        return "This checkout has expired." if self.expires_at <= timezone.now() else ""

    @property
    def size(self) -> int | None:
        """The bytes in all its files, or None unless they are ready."""
        if self.state != State.DONE or self.ended:
            return None
        return int(self.files.aggregate(size=models.Sum("size", default=0))["size"])

    @property
    def portions(self) -> dict[str, Any]:
        """What was decided, by study slug: policy version, reasons, table and linked people."""
        if self.key is None or self.sealed_portions is None:
            raise Damaged
        return dict(unseal(self.key, "portions", self.sealed_portions))


class Item(models.Model):
    """One episode of a checkout, with the recipient's pseudonyms and what is released of it."""

    checkout = models.ForeignKey(Checkout, models.CASCADE, related_name="items")
    episode = models.ForeignKey(Episode, models.CASCADE, related_name="+")
    pseudonym = models.CharField(max_length=32)
    name = models.CharField(max_length=32)
    sealed_release = models.BinaryField()
    sealed_outline = models.BinaryField(null=True)  # a summary of its files, once prepared

    @property
    def release(self) -> Release:
        key = self.episode.participant.key
        return Release.from_json(unseal(key, "release", self.sealed_release))


class ReleasedFile(models.Model):
    """A prepared file, encrypted under its participant's key or, with no item, the checkout's."""

    checkout = models.ForeignKey(Checkout, models.CASCADE, related_name="files")
    item = models.ForeignKey(Item, models.CASCADE, null=True, related_name="files")
    name = models.CharField(max_length=300)
    content = models.OneToOneField(VaultObject, models.SET_NULL, null=True, related_name="+")
    size = models.BigIntegerField(default=0)
    sha256 = models.CharField(max_length=64, blank=True)

    class Meta:
        constraints = [models.UniqueConstraint("checkout", "name", name="one_file_per_name")]


class Receipt(models.Model):
    """A record that someone received a participant's data, in a checkout or an exact answer.

    One that a restore has replayed from the register names neither.
    """

    participant = models.ForeignKey(Participant, models.CASCADE, null=True, related_name="receipts")
    # In place of the participant, while a restore has lost all their studies.
    person = models.ForeignKey(Person, models.PROTECT, null=True, related_name="lost_receipts")
    user = models.ForeignKey(User, models.PROTECT, related_name="receipts")
    checkout = models.ForeignKey(Checkout, models.PROTECT, null=True, related_name="receipts")
    query = models.UUIDField(null=True)
    data_type = models.CharField(max_length=40)
    level = models.CharField(max_length=16)
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                "participant", "checkout", "data_type", "level", name="one_receipt"
            )
        ]
