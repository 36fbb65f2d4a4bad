"""Jobs: queued on commit, taken by any worker, and found again if that worker is lost."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from functools import partial

from django.conf import settings
from django.db import connection, transaction
from django.db.models import F, QuerySet
from django.utils import timezone
from django.utils.module_loading import import_string

from repository.errors import is_outage
from repository.jobs.bell import ring
from repository.jobs.models import Job, Worker
from repository.processes import QUEUES

logger = logging.getLogger(__name__)

MOST_ATTEMPTS = 3
RETRY_AFTER = timedelta(seconds=3)
AGAIN_AFTER = timedelta(seconds=0.2)
INGEST, RELEASE, ANALYTICS = QUEUES
_CANDIDATES = 8  # tried in turn, as other workers go for the same ones

running_here: set[int] = set()


class Again(Exception):
    """The job waits for others. It runs again shortly, and this attempt does not count."""


class Kind(StrEnum):
    TAKE_IN = "take_in"
    PLAN_STUDY = "plan_study"
    READ_EPISODE = "read_episode"
    PREPARE_CHECKOUT = "prepare_checkout"
    MEASURE_PARTICIPANT = "measure_participant"
    MAKE_SHEETS = "make_sheets"
    RUN_SCRIPT = "run_script"
    TRY_SCRIPT = "try_script"
    ANSWER_QUERY = "answer_query"
    LEARN = "learn"
    SEND_MAIL = "send_mail"
    PURGE = "purge"


@dataclass(frozen=True)
class Handler:
    """Both get the job's subject, and both may be called again for the same one."""

    run: Callable[[str], None]
    give_up: Callable[[str], None] = lambda subject: None


_KINDS = {
    Kind.TAKE_IN: (INGEST, "repository.uploads.taking_in.HANDLER"),
    Kind.PLAN_STUDY: (INGEST, "repository.uploads.planning.HANDLER"),
    Kind.READ_EPISODE: (INGEST, "repository.uploads.reading.HANDLER"),
    Kind.PREPARE_CHECKOUT: (RELEASE, "repository.checkouts.preparing.HANDLER"),
    Kind.MEASURE_PARTICIPANT: (ANALYTICS, "repository.queries.measures.HANDLER"),
    Kind.MAKE_SHEETS: (ANALYTICS, "repository.queries.sheets.HANDLER"),
    Kind.RUN_SCRIPT: (ANALYTICS, "repository.queries.scripts.HANDLER"),
    Kind.TRY_SCRIPT: (ANALYTICS, "repository.queries.trials.HANDLER"),
    Kind.ANSWER_QUERY: (ANALYTICS, "repository.queries.answering.HANDLER"),
    Kind.LEARN: (ANALYTICS, "repository.learning.services.HANDLER"),
    Kind.SEND_MAIL: (RELEASE, "repository.notices.services.HANDLER"),
    Kind.PURGE: (RELEASE, "repository.participants.withdrawal.HANDLER"),
}


def handler_for(kind: str) -> Handler:
    handler: Handler = import_string(_KINDS[Kind(kind)][1])
    return handler


def enqueue(kind: Kind, subject: object, not_before: datetime | None = None) -> None:
    """A job for later sends no message: a worker's clock finds it when its time has come."""
    now, queue = timezone.now(), _KINDS[kind][0]
    ready_at = max(now, not_before or now)
    job = Job.objects.create(kind=kind, subject=str(subject), queue=queue, ready_at=ready_at)
    if ready_at == now:
        transaction.on_commit(partial(ring, queue, job.pk))


def enqueue_once(kind: Kind, subject: object) -> None:
    if not Job.objects.filter(kind=kind, subject=str(subject)).exists():
        enqueue(kind, subject)


def ready_jobs(queue: str) -> QuerySet[Job]:
    ready = Job.objects.filter(queue=queue, running=False, ready_at__lte=timezone.now())
    return ready.order_by("ready_at", "pk")


def run_next(queue: str) -> bool:
    """Whether the queue had a job that was ready."""
    waiting = list(ready_jobs(queue).values_list("pk", flat=True)[:_CANDIDATES])
    any(run_job(job_id) for job_id in waiting)
    return bool(waiting)


def run_job(job_id: int) -> bool:
    """False if it is finished, or another worker has it."""
    row = Job.objects.filter(pk=job_id)
    claim = {"running": True, "attempts": F("attempts") + 1, "overdue_at": timezone.now() + lease()}
    if not (row.filter(running=False).update(**claim) and (job := row.first())):
        return False
    running_here.add(job_id)
    began, outcome = time.monotonic(), "done"
    try:
        handler = handler_for(job.kind)
        (handler.run if job.attempts <= MOST_ATTEMPTS else handler.give_up)(job.subject)
        row.delete()
    except Again:
        outcome = "waits"
        _put_back(row, AGAIN_AFTER, attempts=0)
    except Exception as error:
        # An outage is no fault of the job's. Giving up on it would store a wrong result for good.
        outcome = "postponed" if is_outage(error) else "failed"
        logger.exception("Job %s (%s) %s on attempt %s.", job_id, job.kind, outcome, job.attempts)
        if not connection.in_atomic_block:
            connection.close_if_unusable_or_obsolete()
        attempts = job.attempts - (outcome == "postponed")
        _put_back(row, RETRY_AFTER * min(job.attempts, 100), attempts=attempts)
    finally:
        running_here.discard(job_id)
        facts = {"job": job_id, "kind": job.kind, "outcome": outcome}
        logger.info(
            "job", extra={"facts": facts | {"ms": round(1000 * (time.monotonic() - began))}}
        )
    return True


def _put_back(row: QuerySet[Job], pause: timedelta, attempts: int) -> None:
    """At the end of its queue, so that what it waits for goes first."""
    row.update(running=False, attempts=attempts, ready_at=timezone.now() + pause)


def lease() -> timedelta:
    """A running job's worker renews this several times before it ends."""
    return timedelta(seconds=settings.LEASE_S)


def sweep(*, everything: bool = False) -> None:
    """Frees the jobs whose worker is lost. `everything` is for when none can be running any."""
    running = Job.objects.filter(running=True)
    if (lost := running if everything else running.filter(overdue_at__lte=timezone.now())).exists():
        lost.update(running=False)


def report_alive(worker: str, queues: Sequence[str] = QUEUES) -> None:
    now = timezone.now()
    with transaction.atomic():
        Worker.objects.update_or_create(name=worker, defaults={"seen_at": now, "queues": queues})
        Job.objects.filter(pk__in=list(running_here), running=True).update(overdue_at=now + lease())


def workers_by_queue() -> dict[str, int]:
    alive = Worker.objects.filter(seen_at__gte=timezone.now() - lease())
    served = Counter(queue for queues in alive.values_list("queues", flat=True) for queue in queues)
    return {queue: served[queue] for queue in QUEUES}


def worker_is_alive() -> bool:
    """For every queue."""
    return all(workers_by_queue().values())


def forget_workers() -> None:
    Worker.objects.all().delete()
