"""Affiliation claims, and reports about studies."""

import uuid

from django.db import models

from repository.access.models import Verdict
from repository.accounts.models import User
from repository.studies.models import Study
from repository.vault.keys import unseal


class AffiliationClaim(models.Model):
    """A request to be verified. The account is unchanged until a moderator accepts it."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    user = models.ForeignKey(User, models.CASCADE, related_name="claims")
    affiliation = models.CharField(max_length=200)
    country = models.CharField(max_length=2)
    evidence = models.TextField()
    verdict = models.CharField(max_length=16, choices=Verdict, default=Verdict.PENDING)
    created_at = models.DateTimeField(auto_now_add=True)


class Report(models.Model):
    """A complaint about a study. Only moderators see it or its author."""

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
