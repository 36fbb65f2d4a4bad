import uuid
from decimal import Decimal

from django.db import models

from repository.accounts.models import User
from repository.jobs.models import State
from repository.studies.models import MICRO, Participant, Study
from repository.vault.models import Key


class Answer(models.Model):
    """One question and its one answer, shared by all who ask it."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    fingerprint = models.CharField(max_length=64, unique=True)
    studies = models.ManyToManyField(Study, related_name="+")
    measure = models.CharField(max_length=100)
    stat = models.CharField(max_length=20)
    epsilon_micro = models.BigIntegerField()
    # An exact answer is computed from what this user may download, and is theirs alone.
    exact_for = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    state = models.CharField(max_length=16, choices=State, default=State.PENDING)
    key = models.OneToOneField(Key, models.PROTECT, related_name="+")
    sealed_result = models.BinaryField(null=True)

    @property
    def epsilon(self) -> Decimal:
        return Decimal(self.epsilon_micro) / MICRO


class Query(models.Model):
    """One asking."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    analyst = models.ForeignKey(User, models.PROTECT, related_name="queries")
    answer = models.ForeignKey(Answer, models.PROTECT, related_name="+")
    repeated = models.BooleanField()
    created_at = models.DateTimeField(auto_now_add=True)
    released_at = models.DateTimeField(null=True)


class Charge(models.Model):
    """A line of the budget ledger. Never changed and never refunded."""

    study = models.ForeignKey(Study, models.PROTECT, related_name="charges")
    analyst = models.ForeignKey(User, models.PROTECT, related_name="+")
    answer = models.ForeignKey(Answer, models.PROTECT, related_name="+")
    epsilon_micro = models.BigIntegerField()
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        constraints = [models.UniqueConstraint("study", "answer", name="one_charge_per_answer")]


class StoredMeasures(models.Model):
    """One pipeline's measures for one participant, encrypted under their key."""

    participant = models.ForeignKey(Participant, models.CASCADE, related_name="+")
    inputs = models.CharField(max_length=64)  # a fingerprint of pipeline, version and recordings
    sealed_values = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint("participant", "inputs", name="measured_once")]
