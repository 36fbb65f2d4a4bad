"""The worker process: its one task, and the clockwork that keeps work from getting stuck."""

import itertools
import logging
import socket
import threading
import time

import django
from celery import signals
from django.db import connection

django.setup()

from repository.checkouts.ending import clear_expired  # noqa: E402
from repository.jobs import services  # noqa: E402
from repository.jobs.app import app  # noqa: E402
from repository.notices.services import retry_mail  # noqa: E402
from repository.vault import objects  # noqa: E402

logger = logging.getLogger(__name__)

BEAT_S = 2.0
_BEATS_PER_TIDYING = 15


@app.task(name="earshare.run_job")
def run_job(job_id: int) -> None:
    services.run_job(job_id)


@signals.worker_ready.connect
def start_clockwork(**_: object) -> None:
    for kind in services.Kind:
        services.handler_for(kind)
    threading.Thread(target=_beat, daemon=True).start()


def _beat() -> None:
    for beat in itertools.count():
        try:
            services.report_alive(socket.gethostname())
            services.sweep()
            if beat % _BEATS_PER_TIDYING == 0:
                clear_expired()
                objects.sweep()
                retry_mail()
        except Exception:
            logger.exception("The sweep failed, and will run again.")
            connection.close()
        time.sleep(BEAT_S)
