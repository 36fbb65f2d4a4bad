import uuid
from dataclasses import asdict, dataclass

from django.db import models

from ingest.timing import rate_text
from policies.added_types import TypePolicy
from policies.rules import Rule
from repository.accounts.models import User
from repository.studies.models import Study
from repository.vault.keys import seal, unseal


class Verdict(models.TextChoices):
    PENDING = "pending"
    ACCEPTED = "accepted"
    REJECTED = "rejected"


class DataType(models.Model):
    """One version of the policy for a data type that moderators added. Never changed."""

    name = models.CharField(max_length=40)
    version = models.PositiveIntegerField()
    settings = models.JSONField()
    author = models.CharField(max_length=150)
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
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
        return rate_text(*self.rates_hz)


class HeldData(models.Model):
    """A kind of stream, or a column, that no policy covered. One row for all of a study's."""

    study = models.ForeignKey(Study, models.CASCADE, related_name="held_data")
    lookup = models.CharField(max_length=64)
    verdict = models.CharField(max_length=16, choices=Verdict, default=Verdict.PENDING)
    kept_private = models.BooleanField(default=False)  # by the contributor, whatever the verdict
    data_type = models.CharField(max_length=40, blank=True)
    released_name = models.CharField(max_length=40, blank=True)
    sealed_details = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint("study", "lookup", name="held_data_once")]

    @property
    def released(self) -> bool:
        return self.verdict == Verdict.ACCEPTED and not self.kept_private

    @property
    def details(self) -> HeldDetails:
        return HeldDetails(**unseal(self.study.key, "held data", self.sealed_details))

    def set_details(self, details: HeldDetails) -> None:
        self.sealed_details = seal(self.study.key, "held data", asdict(details))


class AffiliationClaim(models.Model):
    """The account keeps its standing until a moderator accepts the claim."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    user = models.ForeignKey(User, models.CASCADE, related_name="claims")
    affiliation = models.CharField(max_length=200)
    country = models.CharField(max_length=2)
    evidence = models.TextField()
    verdict = models.CharField(max_length=16, choices=Verdict, default=Verdict.PENDING)
    created_at = models.DateTimeField(auto_now_add=True)


class Report(models.Model):
    """Somebody's complaint about a study. Only moderators see it, and who made it."""

    class Reason(models.TextChoices):
        IDENTIFIES = "identifies", "It could identify a participant"
        CONSENT = "consent", "A participant did not consent to this"
        RIGHTS = "rights", "It is not the contributor's to share"
        WRONG = "wrong", "Its data or description is wrong"
        OTHER = "other", "Something else"

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    study = models.ForeignKey(Study, models.CASCADE, related_name="reports")
    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    reason = models.CharField(max_length=16, choices=Reason)
    sealed_text = models.BinaryField()  # it may well name a participant
    created_at = models.DateTimeField(auto_now_add=True)
    closed_at = models.DateTimeField(null=True)

    @property
    def text(self) -> str:
        return "" if self.closed_at else str(unseal(self.study.key, "report", self.sealed_text))
