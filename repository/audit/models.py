"""Audit events, and the head of their hash chain."""

from django.db import models
from django.utils import timezone


class Event(models.Model):
    """One audit event. It copies names instead of linking, to outlive its account and study."""

    at = models.DateTimeField(default=timezone.now)
    actor = models.CharField(max_length=150, blank=True)  # blank: the operator or a worker
    action = models.CharField(max_length=40)
    study = models.CharField(max_length=80, blank=True, db_index=True)
    details = models.JSONField(default=dict)
    digest = models.CharField(max_length=64, default="")  # of this event and the one before it


class Head(models.Model):
    """The chain's end, in one row. Its lock orders events; its signature exposes truncation."""

    digest = models.CharField(max_length=64, blank=True)
    seal = models.CharField(max_length=64, blank=True)
