"""gunicorn's settings."""

from repository.logs import logging_settings

worker_class = "gthread"
preload_app = True
backlog = 2048
logconfig_dict = logging_settings()
