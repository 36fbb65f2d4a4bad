"""Policy versions, proposals, accepted agreements, grants, added data types and held data."""

import uuid
from dataclasses import asdict, dataclass, field
from typing import Any

from django.db import models
from django.utils import timezone

from ingest.sample_rates import format_rate
from policies.custom_data_types import TypePolicy
from policies.rules import Rule
from repository.accounts.models import User
from repository.studies.models import Study
from repository.vault.keys import seal, unseal


@dataclass(frozen=True)
class PolicySettings:
    """All that a contributor has decided about releases.

    Confirmed labels and attributes are fingerprints, so that no participant's text outlives their
    key. None means that the contributor has not reviewed them, and only plain words are released.
    """

    text: str = ""
    institution: str = ""  # the contributor's, when the rules were saved
    labels: list[str] | None = None
    attributes: list[str] | None = None
    withheld: list[str] = field(default_factory=list)  # those left out, in other versions too
    signed: list[dict[str, Any]] = field(default_factory=list)  # each a `SignedConsent`
    # By number, the rules of versions that a restore lost. They hold until it is published again.
    lost_versions: dict[str, str] = field(default_factory=dict)
    # By a label's fingerprint: its confirmed common label, and what study.toml then gave it.
    common_labels: dict[str, list[str | None]] = field(default_factory=dict)


class PolicyVersion(models.Model):
    """An immutable policy version. A study with none has version 0: platform rules only."""

    study = models.ForeignKey(Study, models.CASCADE, related_name="policy_versions")
    number = models.PositiveIntegerField()
    created_at = models.DateTimeField(auto_now_add=True)
    sealed_choices = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint("study", "number", name="one_policy_per_number")]

    @property
    def choices(self) -> PolicySettings:
        return PolicySettings(**unseal(self.study.key, "policy", self.sealed_choices))

    def set_choices(self, choices: PolicySettings) -> None:
        self.sealed_choices = seal(self.study.key, "policy", asdict(choices))


class Proposal(models.Model):
    """A request for the tier `approved` in one study."""

    class Outcome(models.TextChoices):
        PENDING = "pending"
        APPROVED = "approved"
        REFUSED = "refused"
        REVOKED = "revoked"

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    study = models.ForeignKey(Study, models.CASCADE, related_name="proposals")
    user = models.ForeignKey(User, models.PROTECT, related_name="proposals")
    purpose = models.TextField()
    outcome = models.CharField(max_length=16, choices=Outcome, default=Outcome.PENDING)
    answer = models.TextField(blank=True)
    created_at = models.DateTimeField(auto_now_add=True)
    expires_at = models.DateTimeField(null=True)

    @property
    def state(self) -> str:
        over = self.expires_at is not None and self.expires_at <= timezone.now()
        return "expired" if over and self.outcome == self.Outcome.APPROVED else self.outcome


class Acceptance(models.Model):
    study = models.ForeignKey(Study, models.CASCADE, related_name="acceptances")
    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    digest = models.CharField(max_length=64)  # of the agreement's words
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        constraints = [models.UniqueConstraint("study", "user", "digest", name="accepted_once")]


class Holding(models.Model):
    """A grant of one data type to a user. It never expires, since they keep their copy."""

    study = models.ForeignKey(Study, models.CASCADE, related_name="holdings")
    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    data_type = models.CharField(max_length=40)

    class Meta:
        constraints = [models.UniqueConstraint("study", "user", "data_type", name="held_once")]


class BarredText(models.Model):
    """A label or attribute of someone else's that names a person who has withdrawn."""

    series = models.BigIntegerField(db_index=True)
    digest = models.CharField(max_length=64)  # keyed, of the whole text


class Verdict(models.TextChoices):
    PENDING = "pending"
    ACCEPTED = "accepted"
    REJECTED = "rejected"


class DataType(models.Model):
    """One immutable version of the policy for a data type that moderators added."""

    name = models.CharField(max_length=40)
    version = models.PositiveIntegerField()
    settings = models.JSONField()
    author = models.CharField(max_length=150)
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        app_label = "moderation"  # which has its table and migrations, though every policy reads it
        constraints = [models.UniqueConstraint("name", "version", name="one_type_per_version")]

    @classmethod
    def current(cls) -> dict[str, "DataType"]:
        return {each.name: each for each in cls.objects.order_by("name", "version")}

    @property
    def policy(self) -> TypePolicy:
        return TypePolicy(self.name, **self.settings)

    @property
    def rules(self) -> tuple[Rule, ...]:
        return self.policy.rules()


@dataclass(frozen=True)
class HeldDetails:
    """All that a moderator sees of held data."""

    name: str
    channels: list[str]  # empty for a column
    unit: str
    rates_hz: list[float]  # the lowest and the highest
    description: str = ""
    answer: str = ""

    @property
    def rate(self) -> str:
        return format_rate(*self.rates_hz)


class HeldData(models.Model):
    """A stream kind or column that no policy covered. One row serves all a study's episodes."""

    study = models.ForeignKey(Study, models.CASCADE, related_name="held_data")
    lookup = models.CharField(max_length=64)
    verdict = models.CharField(max_length=16, choices=Verdict, default=Verdict.PENDING)
    kept_private = models.BooleanField(default=False)  # by the contributor, whatever the verdict
    data_type = models.CharField(max_length=40, blank=True)
    released_name = models.CharField(max_length=40, blank=True)
    sealed_details = models.BinaryField()

    class Meta:
        app_label = "moderation"  # as for DataType
        constraints = [models.UniqueConstraint("study", "lookup", name="held_data_once")]

    @property
    def released(self) -> bool:
        return self.verdict == Verdict.ACCEPTED and not self.kept_private

    @property
    def details(self) -> HeldDetails:
        return HeldDetails(**unseal(self.study.key, "held data", self.sealed_details))

    def set_details(self, details: HeldDetails) -> None:
        self.sealed_details = seal(self.study.key, "held data", asdict(details))
