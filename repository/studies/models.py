"""Studies, participants and episodes.

Columns named `sealed_*` are encrypted. No other may hold a name, an attribute or a sample.
"""

import uuid
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any

from django.contrib.auth.models import AnonymousUser
from django.db import models
from django.utils import timezone

from ingest.study.episode_reader import EpisodeSummary
from ingest.study.manifest import Consent, Environment, Manifest, parse_manifest
from repository.accounts.models import User
from repository.jobs.models import State
from repository.vault.keys import seal, unseal
from repository.vault.models import Key, VaultObject

MICRO = 1_000_000  # ε is stored in whole millionths, since SQLite would round a decimal
DEFAULT_ALLOWANCE = 3


class Study(models.Model):
    class Stage(models.TextChoices):
        CHANGED = "changed"  # the files or the manifest are newer than the episodes
        PLANNING = "planning"
        PLANNED = "planned"

    slug = models.SlugField(max_length=80, unique=True)
    owner = models.ForeignKey(User, models.PROTECT, related_name="studies")
    key = models.OneToOneField(Key, models.PROTECT, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)
    published_at = models.DateTimeField(null=True, db_index=True)
    taken_down_at = models.DateTimeField(null=True)
    taken_down_for = models.TextField(blank=True)
    co_owners = models.ManyToManyField(User, related_name="co_owned")
    series = models.BigIntegerField(default=0, db_index=True)  # shared by a study's versions
    version = models.PositiveIntegerField(default=1)
    embargo_until = models.DateField(null=True)  # the first day on which others get anything
    doi = models.CharField(max_length=200, blank=True)

    # From the manifest, and public once the study is published.
    title = models.CharField(max_length=200)
    description = models.TextField(blank=True)
    methods = models.TextField(blank=True)
    authors = models.JSONField(default=list)
    license = models.CharField(max_length=100)
    environment = models.CharField(max_length=16, choices=[(e.value, e.value) for e in Environment])
    consent = models.CharField(max_length=16, choices=[(c.value, c.value) for c in Consent])
    device = models.CharField(max_length=100, blank=True)
    placement = models.CharField(max_length=100, blank=True)
    simulated = models.BooleanField(default=False)
    budget_micro = models.BigIntegerField()
    allowance_micro = models.BigIntegerField(default=DEFAULT_ALLOWANCE * MICRO)
    pool = models.CharField(max_length=100, blank=True)  # groups studies that share participants
    approve_code = models.BooleanField(default=False)
    family = models.BigIntegerField(default=0, db_index=True)  # links studies that share people

    # All that the catalogue shows about the recordings. Only a withdrawal changes it.
    participant_count = models.PositiveIntegerField(default=0)
    sensors = models.JSONField(default=list)
    has_attributes = models.BooleanField(default=False)
    usual_attributes = models.JSONField(default=list)  # titles that need no declaration

    origin = models.CharField(max_length=64, blank=True)  # lets a repeated upload find its study
    # Set by a change on the website, which the contributor's folder would undo if uploaded again.
    edited_on_site = models.BooleanField(default=False)
    stage = models.CharField(max_length=16, choices=Stage, default=Stage.CHANGED)
    sealed_manifest = models.BinaryField()  # its patterns can spell out file names
    sealed_problems = models.BinaryField(null=True)  # problems not tied to a single file

    def __str__(self) -> str:
        return self.slug

    @cached_property
    def owners(self) -> list[User]:
        """The owner, then the co-owners. Only the owner can choose co-owners or name a pool."""
        return [self.owner, *self.co_owners.all()]

    def is_owned_by(self, user: User | AnonymousUser) -> bool:
        if user.pk is None or user.pk == self.owner_id:
            return user.pk is not None
        return self.co_owners.filter(pk=user.pk).exists()

    @property
    def embargoed(self) -> bool:
        return self.embargo_until is not None and timezone.now().date() < self.embargo_until

    @property
    def epsilon(self) -> Decimal:
        return Decimal(self.budget_micro) / MICRO

    @property
    def allowance(self) -> Decimal:
        return Decimal(self.allowance_micro) / MICRO

    @property
    def manifest_text(self) -> str:
        return str(unseal(self.key, "manifest", self.sealed_manifest))

    @property
    def manifest(self) -> Manifest:
        return parse_manifest(self.manifest_text)

    @property
    def is_processing(self) -> bool:
        pending = Episode.objects.filter(participant__study=self, state=State.PENDING)
        return self.stage == self.Stage.PLANNING or pending.exists()


class Person(models.Model):
    """Holds the privacy budget of one human being, who may be a participant of several studies."""

    spent_micro = models.BigIntegerField(default=0)


class Participant(models.Model):
    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    study = models.ForeignKey(Study, models.CASCADE, related_name="participants")
    key = models.OneToOneField(Key, models.CASCADE, related_name="+")
    lookup = models.CharField(max_length=64)
    person = models.ForeignKey(Person, models.PROTECT, null=True, related_name="participants")
    sealed_details = models.BinaryField()
    sealed_generalized = models.BinaryField(null=True)  # their row of the reduced table
    _details_cache: tuple[object, Any] | None = None

    class Meta:
        constraints = [models.UniqueConstraint("study", "lookup", name="one_participant_per_name")]

    @property
    def spent_micro(self) -> int:
        return self.person.spent_micro if self.person else 0

    @property
    def name(self) -> str:
        return str(self._details()["name"])

    @property
    def attributes(self) -> dict[str, str]:
        return dict(self._details()["attributes"])

    @property
    def aggregate_only(self) -> bool:
        return bool(self._details()["aggregate_only"])

    def _details(self) -> Any:
        if self._details_cache is None or self._details_cache[0] is not self.sealed_details:
            details = unseal(self.key, "participant", self.sealed_details)
            self._details_cache = self.sealed_details, details
        return self._details_cache[1]

    def set_details(self, name: str, attributes: Mapping[str, str], aggregate_only: bool) -> None:
        details = {"name": name, "attributes": attributes, "aggregate_only": aggregate_only}
        self.sealed_details = seal(self.key, "participant", details)


class Episode(models.Model):
    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    participant = models.ForeignKey(Participant, models.CASCADE, related_name="episodes")
    inputs = models.CharField(max_length=64)  # a fingerprint of its files and how to read them
    state = models.CharField(max_length=16, choices=State, default=State.PENDING)
    recording = models.OneToOneField(VaultObject, models.SET_NULL, null=True, related_name="+")
    sealed_plan = models.BinaryField()
    sealed_summary = models.BinaryField(null=True)

    @property
    def summary(self) -> EpisodeSummary | None:
        if self.sealed_summary is None:
            return None
        return EpisodeSummary.from_json(
            unseal(self.participant.key, "summary", self.sealed_summary)
        )
