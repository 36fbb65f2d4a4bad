"""The Celery application."""

from celery import Celery

app = Celery("earshare")
app.config_from_object("django.conf:settings", namespace="CELERY")
