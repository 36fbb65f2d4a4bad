"""gunicorn's settings."""

import os
import shutil

from repository.logs import logging_settings

worker_class = "gthread"
preload_app = True
backlog = 2048
keepalive = 130  # longer than clients and proxies wait, so none reuses a closing connection
logconfig_dict = logging_settings()


def on_exit(server: object) -> None:
    shutil.rmtree(os.environ["PROMETHEUS_MULTIPROC_DIR"], ignore_errors=True)
