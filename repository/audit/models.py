from django.db import models


class Event(models.Model):
    """Names are copied and not linked, so an event outlives its account and its study."""

    at = models.DateTimeField(auto_now_add=True)
    actor = models.CharField(max_length=150, blank=True)  # blank: the operator or a worker
    action = models.CharField(max_length=40)
    study = models.CharField(max_length=80, blank=True, db_index=True)
    details = models.JSONField(default=dict)
