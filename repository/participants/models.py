"""Consent records, private links and withdrawals."""

from dataclasses import dataclass

from django.db import models

from repository.accounts.models import User
from repository.studies.models import Participant, Study
from repository.vault.keys import unseal


@dataclass(frozen=True)
class GivenConsent:
    consent: str
    source: str  # a file, a version or a person, as words that follow "from"


class ConsentRecord(models.Model):
    """A participant's consent, recorded on publishing and again at each change."""

    participant = models.ForeignKey(Participant, models.CASCADE, related_name="consents")
    policy_version = models.PositiveIntegerField()
    created_at = models.DateTimeField(auto_now_add=True)
    sealed_consent = models.BinaryField()

    @property
    def given(self) -> GivenConsent:
        return GivenConsent(**unseal(self.participant.key, "consent", self.sealed_consent))


class Link(models.Model):
    """A participant's private link to their data. Only a hash of its secret is kept."""

    participant = models.OneToOneField(Participant, models.CASCADE, related_name="link")
    digest = models.CharField(max_length=64, unique=True)
    # Recorded because this user has seen the secret.
    created_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)


class Withdrawal(models.Model):
    """A reminder of whose files the contributor must delete from their own copy."""

    study = models.ForeignKey(Study, models.CASCADE, related_name="withdrawals")
    created_at = models.DateTimeField(auto_now_add=True)
    sealed_name = models.BinaryField()

    @property
    def name(self) -> str:
        return str(unseal(self.study.key, "withdrawal", self.sealed_name))
