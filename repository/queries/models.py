"""Queries and their answers, the budget ledger, cached measures, and submitted scripts."""

import uuid
from decimal import Decimal
from functools import cached_property

from django.db import models

from repository.accounts.models import User
from repository.jobs.models import State
from repository.queries.plan import Plan
from repository.studies.models import MICRO, Participant, Study
from repository.vault.keys import unseal
from repository.vault.models import Key, VaultObject


class AnswerState(models.TextChoices):
    AWAITING_APPROVAL = "awaiting_approval"
    PENDING = "pending"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


class Answer(models.Model):
    """One question and its one answer, shared by all who ask it."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    fingerprint = models.CharField(max_length=64, unique=True)
    studies = models.ManyToManyField(Study, related_name="+")
    measure = models.CharField(max_length=100)  # a public measure's name, or `REFERENCE`, or blank
    stat = models.CharField(max_length=20)
    epsilon_micro = models.BigIntegerField()
    # An exact answer is computed from what this user may download, and is theirs alone.
    exact_for = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    exact_inputs = models.CharField(max_length=64, blank=True)  # a digest of those inputs
    state = models.CharField(max_length=24, choices=AnswerState, default=AnswerState.PENDING)
    script_digest = models.CharField(max_length=64, blank=True)
    # Until then a script's answer looks pending, so that how long the work took tells nothing.
    visible_at = models.DateTimeField(null=True, db_index=True)
    key = models.OneToOneField(Key, models.PROTECT, related_name="+")
    sealed_plan = models.BinaryField(null=True)
    sealed_result = models.BinaryField(null=True)

    @property
    def epsilon(self) -> Decimal:
        return Decimal(self.epsilon_micro) / MICRO

    @property
    def question(self) -> str:
        known = self.sealed_plan is not None or self.measure
        return (
            str(self.plan) if known else "Asked after the backup that the server was restored from"
        )

    @property
    def title(self) -> str:
        return self.plan.title if self.sealed_plan is not None or self.measure else self.question

    @cached_property
    def plan(self) -> Plan:
        if self.sealed_plan is None:
            return Plan.of_mean(self.measure)
        return Plan.from_json(unseal(self.key, "plan", self.sealed_plan))


class Query(models.Model):
    """One analyst's request for an answer."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    analyst = models.ForeignKey(User, models.PROTECT, related_name="queries")
    answer = models.ForeignKey(Answer, models.PROTECT, related_name="queries")
    repeated = models.BooleanField()
    created_at = models.DateTimeField(auto_now_add=True)
    released_at = models.DateTimeField(null=True)
    cancelled_because = models.TextField(blank=True)
    compared = models.JSONField(null=True)  # two of the answer's groups


class Charge(models.Model):
    """A line of the budget ledger. Never changed and never refunded."""

    study = models.ForeignKey(Study, models.PROTECT, related_name="charges")
    analyst = models.ForeignKey(User, models.PROTECT, related_name="+")
    answer = models.ForeignKey(Answer, models.PROTECT, related_name="charges")
    epsilon_micro = models.BigIntegerField()
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        constraints = [models.UniqueConstraint("study", "answer", name="one_charge_per_answer")]

    @property
    def epsilon(self) -> Decimal:
        return Decimal(self.epsilon_micro) / MICRO


class Debt(models.Model):
    """A charge on a study that a restore lost. It is applied if its people are published again."""

    answer = models.ForeignKey(Answer, models.PROTECT, related_name="+")
    slug = models.CharField(max_length=80)
    origin = models.CharField(max_length=64, blank=True)


class Allowance(models.Model):
    """One analyst's allowance on a study, which overrides the study's default."""

    study = models.ForeignKey(Study, models.CASCADE, related_name="allowances")
    analyst = models.ForeignKey(User, models.CASCADE, related_name="+")
    epsilon_micro = models.BigIntegerField()

    class Meta:
        constraints = [models.UniqueConstraint("study", "analyst", name="one_allowance")]


class StoredMeasures(models.Model):
    """One pipeline's measures for one participant, encrypted under their key."""

    participant = models.ForeignKey(Participant, models.CASCADE, related_name="+")
    inputs = models.CharField(max_length=64)  # identifies the pipeline, its version and its input
    sealed_values = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint("participant", "inputs", name="measured_once")]


class Sheet(models.Model):
    """A cache of all a study's measures or attributes, so that a query opens only one key.

    A withdrawal destroys that key, and the cache is rebuilt from those who remain.
    """

    study = models.ForeignKey(Study, models.CASCADE, related_name="sheets")
    name = models.CharField(max_length=64)
    key = models.OneToOneField(Key, models.CASCADE, related_name="+")
    sealed_rows = models.BinaryField(null=True)  # null while it is being built
    created_at = models.DateTimeField(auto_now_add=True)
    usable_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [models.UniqueConstraint("study", "name", name="one_sheet_per_name")]


class ScriptRun(models.Model):
    """What a script gave for one person. Kept until the answer is made, in case of a crash."""

    answer = models.ForeignKey(Answer, models.CASCADE, related_name="runs")
    participant = models.ForeignKey(Participant, models.CASCADE, related_name="+")
    sealed_value = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint("answer", "participant", name="one_run_each")]


class CodeReview(models.Model):
    """A contributor's decision on one script. It applies to everyone who submits that script."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    study = models.ForeignKey(Study, models.CASCADE, related_name="code_reviews")
    digest = models.CharField(max_length=64)
    script = models.TextField()
    submitter = models.ForeignKey(User, models.PROTECT, related_name="+")
    approved = models.BooleanField(null=True)  # null: not looked at yet
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        constraints = [models.UniqueConstraint("study", "digest", name="one_review_per_script")]


class Trial(models.Model):
    """A script tried on simulated recordings. Nothing in it comes from a participant."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    analyst = models.ForeignKey(User, models.CASCADE, related_name="trials")
    request = models.JSONField()
    state = models.CharField(max_length=16, choices=State, default=State.PENDING)
    runs = models.JSONField(default=list)
    created_at = models.DateTimeField(auto_now_add=True)


class SubmittedFile(models.Model):
    """A model, or a script's data file. It goes when its content expires."""

    analyst = models.ForeignKey(User, models.CASCADE, related_name="submitted_files")
    digest = models.CharField(max_length=64, db_index=True)  # SHA-256
    size = models.BigIntegerField()
    key = models.ForeignKey(Key, models.CASCADE, related_name="+")
    content = models.OneToOneField(VaultObject, models.CASCADE, related_name="+")
    facts = models.JSONField(null=True)  # `ModelFacts`, once it has been checked as a model


class PublishedScore(models.Model):
    """A private score that its author has put on a study version's leaderboard."""

    study = models.ForeignKey(Study, models.CASCADE, related_name="scores")
    query = models.OneToOneField(Query, models.CASCADE, related_name="published")
    name = models.CharField(max_length=80)
    created_at = models.DateTimeField(auto_now_add=True)


class Summary(models.Model):
    """The private answer that a contributor has released for everyone to read."""

    study = models.OneToOneField(Study, models.CASCADE, related_name="+")
    answer = models.OneToOneField(Answer, models.PROTECT, related_name="summary")


class AllowanceRequest(models.Model):
    """An analyst's wish for more ε, until the contributor answers it."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    study = models.ForeignKey(Study, models.CASCADE, related_name="allowance_requests")
    analyst = models.ForeignKey(User, models.CASCADE, related_name="+")
    epsilon_micro = models.BigIntegerField()
    reason = models.TextField()
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        constraints = [models.UniqueConstraint("study", "analyst", name="one_waiting_request")]

    @property
    def epsilon(self) -> Decimal:
        return Decimal(self.epsilon_micro) / MICRO
