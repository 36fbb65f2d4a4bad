"""Users, API tokens and token scopes."""

import uuid

from django.contrib.auth.models import AbstractUser
from django.db import models
from django.utils import timezone

DEMO_AFFILIATION = "Simulated demo"


class User(AbstractUser):
    class Standing(models.TextChoices):
        MEMBER = "member"
        VERIFIED = "verified"

    tier = models.CharField(max_length=16, choices=Standing, default=Standing.MEMBER)
    is_moderator = models.BooleanField(default=False)
    affiliation = models.CharField(max_length=200, blank=True)
    country = models.CharField(max_length=2, blank=True)  # counts only once verified
    terms_accepted_at = models.DateTimeField(null=True, blank=True)
    self_registered = models.BooleanField(default=False)  # the operator vouches for the others
    quota_bytes = models.BigIntegerField(null=True, blank=True)  # null: the default quota
    # Pseudonyms derive from this, so they survive a change of name and never pass to a new account.
    recipient_id = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)

    @property
    def credentials(self) -> str:
        """The user's name, affiliation and tier, as shown to contributors and participants."""
        place = ", ".join(filter(None, [self.affiliation, self.country])) or "no affiliation"
        standing = "verified" if self.tier == self.Standing.VERIFIED else "not verified"
        return f"{self.username} ({place}; {standing})"


class Scope(models.TextChoices):
    """What a token may do. Every token can also read the catalogue and its own account."""

    DOWNLOAD = "download", "Download: check out data, and ask for access"
    QUERY = "query", "Query: ask questions and run code, which spends ε"
    CONTRIBUTE = "contribute", "Contribute: upload and look after your studies"
    MODERATE = "moderate", "Moderate"


class Token(models.Model):
    """An API token, stored only as a hash. It has 256 random bits, so a fast hash is enough."""

    user = models.ForeignKey(User, models.CASCADE, related_name="tokens")
    digest = models.CharField(max_length=64, unique=True)
    hint = models.CharField(max_length=8)
    created_at = models.DateTimeField(auto_now_add=True)
    name = models.CharField(max_length=100, blank=True)
    scopes = models.JSONField(null=True)  # null: all, also any that are added later
    expires_at = models.DateTimeField(null=True)
    used_on = models.DateField(null=True)

    @property
    def expired(self) -> bool:
        return self.expires_at is not None and self.expires_at <= timezone.now()

    def allows(self, scope: Scope | None) -> bool:
        return scope is None or self.scopes is None or scope in self.scopes
