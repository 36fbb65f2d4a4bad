import uuid

from django.contrib.auth.models import AbstractUser
from django.db import models


class User(AbstractUser):
    class Standing(models.TextChoices):
        MEMBER = "member"
        VERIFIED = "verified"

    tier = models.CharField(max_length=16, choices=Standing, default=Standing.MEMBER)
    is_moderator = models.BooleanField(default=False)
    affiliation = models.CharField(max_length=200, blank=True)
    country = models.CharField(max_length=2, blank=True)  # counts only once verified
    terms_accepted_at = models.DateTimeField(null=True, blank=True)
    # Pseudonyms derive from this, so they survive a change of name and never pass to a new account.
    recipient_id = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)

    @property
    def credentials(self) -> str:
        """Who this is, for a contributor or a participant."""
        place = ", ".join(filter(None, [self.affiliation, self.country])) or "no affiliation"
        standing = "verified" if self.tier == self.Standing.VERIFIED else "not verified"
        return f"{self.username} ({place}; {standing})"


class Token(models.Model):
    """Only a hash is kept. A token has 256 random bits, so a fast hash is enough."""

    user = models.ForeignKey(User, models.CASCADE, related_name="tokens")
    digest = models.CharField(max_length=64, unique=True)
    hint = models.CharField(max_length=8)
    created_at = models.DateTimeField(auto_now_add=True)
