"""Tells workers that there is a job. They take it from the database, so a message may be lost.

Messages go from a thread of their own, so that a broker that hangs holds up no request.
"""

import logging
import os
import queue
import threading
import time

from django.conf import settings

from repository.jobs.celery_app import app

logger = logging.getLogger(__name__)

TASK = "earshare.run_job"
_QUIET_AFTER_FAILURE_S = 5.0
_outboxes: dict[int, queue.Queue[tuple[str, int]]] = {}  # by process, as threads do not fork
_starting = threading.Lock()


def send(queue_name: str, job_id: int) -> None:
    if settings.CELERY_BROKER_URL.startswith("filesystem:"):
        _publish(queue_name, job_id)
        return
    with _starting:
        if (outbox := _outboxes.get(os.getpid())) is None:
            outbox = _outboxes[os.getpid()] = queue.Queue(maxsize=64)
            threading.Thread(target=_keep_sending, args=[outbox], daemon=True).start()
        if not outbox.full():  # with that many on their way, the workers are awake
            outbox.put_nowait((queue_name, job_id))


def _keep_sending(outbox: queue.Queue[tuple[str, int]]) -> None:
    while True:
        if not _publish(*outbox.get()):
            time.sleep(_QUIET_AFTER_FAILURE_S)


def _publish(queue_name: str, job_id: int) -> bool:
    try:
        app.send_task(TASK, [job_id], queue=f"{settings.QUEUE_PREFIX}.{queue_name}", retry=False)
    except Exception as error:
        logger.warning("The broker took no message (%s). Workers will poll.", type(error).__name__)
        return False
    return True
