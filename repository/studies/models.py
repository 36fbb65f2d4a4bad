"""Studies, people, participants and episodes.

Columns named `sealed_*` are encrypted. No other may hold a name, an attribute or a sample.
"""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import Any

from django.contrib.auth.models import AnonymousUser
from django.db import models
from django.utils import timezone

from ingest.recording_changes import Change
from ingest.study.episode_reader import EpisodeSummary
from ingest.study.file_grouping import EpisodePlan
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

    # From the manifest, and public once the study is published. The published versions of a study
    # all have the strictest environment, consent and budget of any of them.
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
    needs_upgrade = models.BooleanField(default=False)  # stored before there were fingerprints

    # All that the catalogue shows about the recordings. Only a withdrawal changes it.
    participant_count = models.PositiveIntegerField(default=0)
    sensors = models.JSONField(default=list)
    has_attributes = models.BooleanField(default=False)
    usual_attributes = models.JSONField(default=list)  # titles that need no declaration

    origin = models.CharField(max_length=64, blank=True)  # lets a repeated upload find its study
    # Set by a change on the website, which the contributor's folder would undo if uploaded again.
    edited_on_site = models.BooleanField(default=False)
    # The kinds that an older reader held back, and that the contributor has agreed to release.
    confirmed_streams = models.JSONField(default=list)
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
    """One human being, who may be a participant of several of a contributor's studies.

    Their consent, withdrawal and spent budget are kept here and nowhere else. The row says nothing
    about who they are, so it is not encrypted and outlives their keys.
    """

    spent_micro = models.BigIntegerField(default=0)
    withdrawn_at = models.DateTimeField(null=True)
    narrowed = models.BooleanField(default=False)  # to aggregates, in every study
    limited_in = models.JSONField(default=list)  # each series where they give aggregates only
    widened_in = models.JSONField(default=dict)  # by series: when they consented again

    def aggregate_only_in(self, series: int, *, declared: bool = False) -> bool:
        """Tell whether they give only aggregates in a series. `declared`: a table says so."""
        limited = declared or self.narrowed or series in self.limited_in
        return bool(self.withdrawn_at) or (limited and str(series) not in self.widened_in)

    def narrow(self, series: int | None, at: datetime | None = None) -> None:
        """Limit them in one series, or in all. `at` dates an act that later consent supersedes."""
        if series is None:
            self.narrowed = True
        elif series not in self.limited_in:
            self.limited_in.append(series)
        self.widened_in = {
            each: when
            for each, when in self.widened_in.items()
            if series not in (None, int(each)) or (at and datetime.fromisoformat(when) > at)
        }
        self._save_consent()

    def widen(self, series: int) -> None:
        self.widened_in[str(series)] = timezone.now().isoformat()
        self._save_consent()

    def take_consent_of(self, other: "Person") -> None:
        """Take the stricter of two records' consent, on finding that they are one person."""
        self.widened_in = {
            each: when
            for each, when in (self.widened_in | other.widened_in).items()
            if not any(person.aggregate_only_in(int(each)) for person in (self, other))
        }
        self.narrowed |= other.narrowed
        self.limited_in = sorted({*self.limited_in, *other.limited_in})
        self._save_consent()

    def _save_consent(self) -> None:
        self.save(update_fields=["narrowed", "limited_in", "widened_in"])


class Participant(models.Model):
    """A person's place in one version of one study. A draft's has no `person` yet."""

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
    def declared_aggregate(self) -> bool:
        """Whether this version's participants table limits them to aggregates."""
        return bool(self._details()["aggregate_only"])

    @property
    def aggregate_only(self) -> bool:
        """Whether their own consent limits them to aggregates, whatever the study's says."""
        return self.aggregate_only_in(self.study.series)

    def aggregate_only_in(self, series: int) -> bool:
        if self.person is None:
            return self.declared_aggregate
        return self.person.aggregate_only_in(series, declared=self.declared_aggregate)

    @property
    def consent(self) -> Consent:
        return Consent.AGGREGATE if self.aggregate_only else Consent(self.study.consent)

    @property
    def same_as(self) -> str:
        """Who the participants table says they were in an earlier version."""
        return str(self._details().get("same_as", ""))

    @property
    def answer(self) -> str:
        """Like `same_as`, but answered on the website. The table overrides it."""
        return str(self._details().get("answer", ""))

    def _details(self) -> Any:
        if self._details_cache is None or self._details_cache[0] is not self.sealed_details:
            details = unseal(self.key, "participant", self.sealed_details)
            self._details_cache = self.sealed_details, details
        return self._details_cache[1]

    def set_details(
        self, name: str, attributes: Mapping[str, str], aggregate_only: bool, same_as: str = ""
    ) -> None:
        details = {"name": name, "attributes": attributes, "aggregate_only": aggregate_only}
        details |= {"same_as": same_as, "answer": self.answer if self.sealed_details else ""}
        self.sealed_details = seal(self.key, "participant", details)

    def save_answer(self, answer: str) -> None:
        self.sealed_details = seal(self.key, "participant", self._details() | {"answer": answer})
        self.save(update_fields=["sealed_details"])


@dataclass(frozen=True)
class Comparison:
    """How a newer reader's reading of an episode's files differs from the stored one."""

    changes: tuple[Change, ...] = ()
    new_streams: tuple[str, ...] = ()  # the kinds of which it reads more


class Episode(models.Model):
    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    participant = models.ForeignKey(Participant, models.CASCADE, related_name="episodes")
    inputs = models.CharField(max_length=64)  # a fingerprint of its files and how to read them
    state = models.CharField(max_length=16, choices=State, default=State.PENDING)
    recording = models.OneToOneField(VaultObject, models.SET_NULL, null=True, related_name="+")
    sealed_plan = models.BinaryField()
    sealed_summary = models.BinaryField(null=True)
    reader_version = models.PositiveSmallIntegerField(default=1)  # of the reader that made it
    # The newest reader that has read its files, and what that one would make differently.
    compared_version = models.PositiveSmallIntegerField(default=1, db_index=True)
    sealed_changes = models.BinaryField(null=True)
    notice_due = models.BooleanField(default=False, db_index=True)  # about those changes

    @property
    def comparison(self) -> Comparison:
        if self.sealed_changes is None:
            return Comparison()
        data = unseal(self.participant.key, "changes", self.sealed_changes)
        return Comparison(tuple(map(Change.from_json, data["changes"])), tuple(data["new_streams"]))

    @property
    def plan(self) -> EpisodePlan:
        return EpisodePlan.from_json(unseal(self.participant.key, "plan", self.sealed_plan))

    @property
    def summary(self) -> EpisodeSummary | None:
        if self.sealed_summary is None:
            return None
        return EpisodeSummary.from_json(
            unseal(self.participant.key, "summary", self.sealed_summary)
        )


class Fingerprint(models.Model):
    """A keyed digest of part of a recording, by which it is recognized in another upload.

    It belongs to an episode or, where the recording is gone, to the person: one who withdrew, or
    one whose study a restore lost.
    """

    digest = models.CharField(max_length=32, db_index=True)
    episode = models.ForeignKey(Episode, models.CASCADE, null=True, related_name="fingerprints")
    person = models.ForeignKey(Person, models.PROTECT, null=True, related_name="fingerprints")


class SharedRecording(models.Model):
    """An episode whose samples are also held under other terms, which hold for it too."""

    episode = models.ForeignKey(Episode, models.CASCADE, related_name="shared")
    # A separate study that had the samples first.
    source = models.ForeignKey(Study, models.PROTECT, null=True, related_name="+")
    # Whose they are elsewhere. It differs from the episode's person if a file was refiled.
    person = models.ForeignKey(Person, models.PROTECT, null=True, related_name="shared")


class AddedLabel(models.Model):
    """A common label that moderators added, or their further synonyms for a built-in one."""

    name = models.CharField(max_length=40, unique=True)
    parent = models.CharField(max_length=40, blank=True)
    meaning = models.CharField(max_length=200, blank=True)
    synonyms = models.JSONField(default=list)
    author = models.CharField(max_length=150)
