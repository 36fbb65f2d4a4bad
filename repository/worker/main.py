"""The worker process. A message or a poll wakes it, and it works until no job is ready."""

import logging
import os
import socket
import threading
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import django
from celery import signals
from celery.exceptions import SecurityWarning
from django.conf import settings
from django.db import close_old_connections, connection

warnings.filterwarnings("ignore", category=SecurityWarning)  # `doctor` says if it runs as root
django.setup()

from repository.jobs import services
from repository.jobs.celery_app import app
from repository.jobs.dispatch import TASK
from repository.jobs.models import Worker
from repository.jobs.queues import QUEUES
from repository.operations.processes import WORKER_THREADS
from repository.vault.master_key import is_restoring
from repository.worker.cleanup import clean_up, refresh_after_upgrade
from repository.worker.runner import record_heartbeat, run_next

logger = logging.getLogger(__name__)

POLL_EVERY_S, CLEAN_UP_EVERY_S = 0.3, 30.0
NAME = f"{socket.gethostname()}:{os.getpid()}"
_threads, *_queues = (
    os.environ.get("EARSHARE_WORKER") or f"{WORKER_THREADS} {' '.join(QUEUES)}"
).split()
# Always the same threads, since each keeps its own warm sandboxes.
_pool = ThreadPoolExecutor(int(_threads))
_idle = threading.Semaphore(int(_threads))
_queue_order = deque(_queues)
_stopping, _stopped = threading.Event(), threading.Event()


@app.task(name=TASK)
def wake(job_id: int | None = None) -> None:
    if not _stopping.is_set() and _idle.acquire(blocking=False):
        _pool.submit(_work)


def _work() -> None:
    """Run ready jobs, rotating the queues so that a backlog in one does not block the rest."""
    try:
        while not _stopping.is_set():
            close_old_connections()
            _queue_order.rotate()
            if is_restoring() or not any(map(run_next, list(_queue_order))):
                break
    except Exception:
        logger.exception("The database failed. The job will be retried.")
        connection.close()
    finally:
        _idle.release()


def _poll() -> None:
    for queue in _queues:
        for _ in services.ready_jobs(queue).values("pk")[: int(_threads)]:
            wake.run()


def _heartbeat() -> None:
    record_heartbeat(NAME, _queues)
    services.requeue_lost_jobs()


def _every(seconds: float, work: Callable[[], None], until: threading.Event) -> None:
    def repeat() -> None:
        while not until.is_set():
            try:
                work()
            except Exception:
                logger.exception("%s failed, and will run again.", work.__name__)
                connection.close()
                until.wait(2)
            until.wait(seconds)

    threading.Thread(target=repeat, daemon=True).start()


@signals.setup_logging.connect
def keep_own_logging(**_: object) -> None:
    """Stop Celery from setting up logging: its formats would quote exception messages."""


@signals.worker_init.connect
def start_timers(**_: object) -> None:
    """Start the timers before connecting to the broker, so that work goes on without it."""
    refresh_after_upgrade()
    _every(min(2.0, settings.LEASE_S / 5), _heartbeat, _stopped)
    _every(POLL_EVERY_S, _poll, _stopping)
    _every(CLEAN_UP_EVERY_S, clean_up, _stopping)


@signals.worker_shutting_down.connect
def stop_taking_jobs(**_: object) -> None:
    _stopping.set()


@signals.worker_shutdown.connect
def finish_running_jobs(**_: object) -> None:
    _stopping.set()
    _pool.shutdown()
    _stopped.set()
    Worker.objects.filter(name=NAME).delete()
