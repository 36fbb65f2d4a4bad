import uuid

from django.db import models

from policies.levels import Level
from repository.accounts.models import User
from repository.jobs.models import State
from repository.studies.models import Episode, Study
from repository.vault.models import VaultObject


class Checkout(models.Model):
    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    user = models.ForeignKey(User, models.PROTECT, related_name="checkouts")
    studies = models.ManyToManyField(Study, related_name="+")
    levels = models.JSONField()  # by data type
    contents = models.CharField(max_length=64)  # a digest of each episode's levels
    state = models.CharField(max_length=16, choices=State, default=State.PENDING)
    created_at = models.DateTimeField(auto_now_add=True)  # when the terms were accepted
    expires_at = models.DateTimeField()


class ReleasedFile(models.Model):
    """One episode, redacted for one recipient and encrypted under its participant's key."""

    checkout = models.ForeignKey(Checkout, models.CASCADE, related_name="files")
    episode = models.ForeignKey(Episode, models.CASCADE, related_name="+")
    name = models.CharField(max_length=160)
    pseudonym = models.CharField(max_length=32)
    level_names = models.JSONField()  # by stream
    content = models.OneToOneField(VaultObject, models.SET_NULL, null=True, related_name="+")
    size = models.BigIntegerField(default=0)
    sha256 = models.CharField(max_length=64, blank=True)

    class Meta:
        constraints = [models.UniqueConstraint("checkout", "name", name="one_file_per_name")]

    @property
    def levels(self) -> dict[str, Level]:
        return {stream: Level.named(name) for stream, name in self.level_names.items()}
