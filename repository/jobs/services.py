"""Queues jobs, requeues those whose worker died, and tells which workers are alive."""

from collections import Counter
from datetime import datetime, timedelta
from enum import StrEnum
from functools import partial

from django.conf import settings
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from repository.jobs.dispatch import send
from repository.jobs.models import Job, Worker
from repository.jobs.queues import QUEUES

INGEST, RELEASE, ANALYTICS = QUEUES


class RetryLater(Exception):
    """Raised by a job that waits for others. It reruns shortly; the attempt does not count."""


class JobKind(StrEnum):
    """The kinds of job. The values are stored, and `worker/handlers.py` has each one's code."""

    TAKE_IN = "take_in"
    PLAN_STUDY = "plan_study"
    READ_EPISODE = "read_episode"
    REREAD_EPISODE = "reread_episode"
    PUBLISH_WHEN_READ = "publish_when_read"
    PREPARE_CHECKOUT = "prepare_checkout"
    MEASURE_PARTICIPANT = "measure_participant"
    MAKE_SHEETS = "make_sheets"
    RUN_SCRIPT = "run_script"
    TRY_SCRIPT = "try_script"
    ANSWER_QUERY = "answer_query"
    LEARN = "learn"
    SEND_MAIL = "send_mail"
    PURGE = "purge"
    APPLY_VOCABULARY = "apply_vocabulary"


_QUEUE_OF = (
    dict.fromkeys(JobKind, ANALYTICS)
    | dict.fromkeys([JobKind.TAKE_IN, JobKind.PLAN_STUDY, JobKind.READ_EPISODE], INGEST)
    | dict.fromkeys([JobKind.REREAD_EPISODE, JobKind.PUBLISH_WHEN_READ], INGEST)
    | dict.fromkeys([JobKind.PREPARE_CHECKOUT, JobKind.SEND_MAIL, JobKind.PURGE], RELEASE)
)


def enqueue(kind: JobKind, subject: object, not_before: datetime | None = None) -> None:
    """Queue a job, and wake a worker on commit. A delayed job is found by polling instead."""
    now, queue = timezone.now(), _QUEUE_OF[kind]
    ready_at = max(now, not_before or now)
    job = Job.objects.create(kind=kind, subject=str(subject), queue=queue, ready_at=ready_at)
    if ready_at == now:
        transaction.on_commit(partial(send, queue, job.pk))


def enqueue_once(kind: JobKind, subject: object) -> None:
    if not Job.objects.filter(kind=kind, subject=str(subject)).exists():
        enqueue(kind, subject)


def ready_jobs(queue: str) -> QuerySet[Job]:
    ready = Job.objects.filter(queue=queue, running=False, ready_at__lte=timezone.now())
    return ready.order_by("ready_at", "pk")


def lease() -> timedelta:
    """Return how long a worker's claim on a job lasts. The worker renews it well before then."""
    return timedelta(seconds=settings.LEASE_S)


def requeue_lost_jobs(*, everything: bool = False) -> None:
    """Requeue jobs whose lease has expired. Pass `everything` only if no worker is running."""
    running = Job.objects.filter(running=True)
    if (lost := running if everything else running.filter(overdue_at__lte=timezone.now())).exists():
        lost.update(running=False)


def workers_by_queue() -> dict[str, int]:
    alive = Worker.objects.filter(seen_at__gte=timezone.now() - lease())
    served = Counter(queue for queues in alive.values_list("queues", flat=True) for queue in queues)
    return {queue: served[queue] for queue in QUEUES}


def worker_is_alive() -> bool:
    """Tell whether every queue has a live worker."""
    return all(workers_by_queue().values())


def clear_heartbeats() -> None:
    Worker.objects.all().delete()
