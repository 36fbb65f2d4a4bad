"""Training and evaluation jobs."""

import uuid

from django.db import models

from repository.checkouts.models import Checkout
from repository.jobs.models import State
from repository.vault.models import VaultObject


class Task(models.TextChoices):
    TRAIN = "train"
    EVALUATE = "evaluate"


class LearningJob(models.Model):
    """A training or evaluation run on one checkout.

    Its output is encrypted under the checkout's key, so whatever ends the checkout, such as a
    withdrawal, destroys the output too.
    """

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    checkout = models.ForeignKey(Checkout, models.CASCADE, related_name="+")
    task = models.CharField(max_length=16, choices=Task)
    pipeline = models.CharField(max_length=40)
    method = models.CharField(max_length=40)
    split = models.CharField(max_length=16, blank=True)
    state = models.CharField(max_length=16, choices=State, default=State.PENDING)
    sealed_outcome = models.BinaryField(null=True)
    content = models.OneToOneField(VaultObject, models.SET_NULL, null=True, related_name="+")
