"""Tells workers that a job is ready. They take it from the database, so a message may be lost.

Messages are sent from a background thread, so that a hung broker does not block requests.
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
_PAUSE_AFTER_FAILURE_S = 5.0
_outboxes: dict[int, queue.Queue[tuple[str, int]]] = {}  # by process, as threads do not fork
_outbox_lock = threading.Lock()


def send(queue_name: str, job_id: int) -> None:
    if settings.CELERY_BROKER_URL.startswith("filesystem:"):
        _publish(queue_name, job_id)
        return
    with _outbox_lock:
        if (outbox := _outboxes.get(os.getpid())) is None:
            outbox = _outboxes[os.getpid()] = queue.Queue(maxsize=64)
            threading.Thread(target=_send_loop, args=[outbox], daemon=True).start()
        if not outbox.full():  # with that many on their way, the workers are awake
            outbox.put_nowait((queue_name, job_id))


def _send_loop(outbox: queue.Queue[tuple[str, int]]) -> None:
    while True:
        if not _publish(*outbox.get()):
            time.sleep(_PAUSE_AFTER_FAILURE_S)


def _publish(queue_name: str, job_id: int) -> bool:
    try:
        app.send_task(TASK, [job_id], queue=f"{settings.QUEUE_PREFIX}.{queue_name}", retry=False)
    except Exception as error:
        logger.warning("The broker is unavailable (%s). Workers will poll.", type(error).__name__)
        return False
    return True
