"""Queued jobs, and the heartbeats of the workers that run them."""

from django.db import models
from django.utils import timezone


class State(models.TextChoices):
    """The progress of something that waits for a job."""

    PENDING = "pending"
    DONE = "done"
    FAILED = "failed"


class Job(models.Model):
    """A queued or running job. The row is deleted when the job finishes."""

    kind = models.CharField(max_length=32)
    subject = models.CharField(max_length=64, db_index=True)
    attempts = models.PositiveSmallIntegerField(default=0)
    running = models.BooleanField(default=False)
    queue = models.CharField(max_length=16, default="analytics")
    ready_at = models.DateTimeField(default=timezone.now)
    # While it is running: when its lease ends, and its worker is presumed dead.
    overdue_at = models.DateTimeField(default=timezone.now, db_index=True)

    class Meta:
        indexes = [models.Index(fields=["queue", "running", "ready_at", "id"])]


class Worker(models.Model):
    name = models.CharField(max_length=200, primary_key=True)
    seen_at = models.DateTimeField()
    queues = models.JSONField(default=list)
