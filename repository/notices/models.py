"""The stored notices."""

from django.db import models

from repository.accounts.models import User


class Notice(models.Model):
    """A message to a user. It is mailed unencrypted: never include a participant's name or data."""

    user = models.ForeignKey(User, models.CASCADE, related_name="notices")
    subject = models.CharField(max_length=300)
    body = models.TextField()
    path = models.CharField(max_length=200)  # the page that it is about
    created_at = models.DateTimeField(auto_now_add=True)
    mail_due_at = models.DateTimeField(null=True, db_index=True)  # null: sent, or never to be
