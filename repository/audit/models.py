from django.db import models
from django.utils import timezone


class Event(models.Model):
    """Names are copied and not linked, so an event outlives its account and its study."""

    at = models.DateTimeField(default=timezone.now)
    actor = models.CharField(max_length=150, blank=True)  # blank: the operator or a worker
    action = models.CharField(max_length=40)
    study = models.CharField(max_length=80, blank=True, db_index=True)
    details = models.JSONField(default=dict)
    digest = models.CharField(max_length=64, default="")  # of this event and the one before it


class Head(models.Model):
    """The chain's end, in one row. Its lock orders events, and its seal shows a log cut short."""

    digest = models.CharField(max_length=64, blank=True)
    seal = models.CharField(max_length=64, blank=True)
