"""Claims a ready job, runs its handler, and retries it or gives up."""

import logging
import time
from collections.abc import Sequence
from datetime import timedelta

from django.db import connection, transaction
from django.db.models import F, QuerySet
from django.utils import timezone

from repository.errors import is_outage
from repository.jobs.models import Job, Worker
from repository.jobs.queues import QUEUES
from repository.jobs.services import JobKind, RetryLater, lease, ready_jobs
from repository.worker.handlers import HANDLERS

logger = logging.getLogger(__name__)
MAX_ATTEMPTS = 3
RETRY_AFTER = timedelta(seconds=3)
RETRY_LATER_AFTER = timedelta(seconds=0.2)
_CANDIDATES = 8  # tried in turn, as other workers compete for the same jobs
running_here: set[int] = set()


def run_next(queue: str) -> bool:
    """Try to run one job from the queue. Return whether any was ready."""
    waiting = list(ready_jobs(queue).values_list("pk", flat=True)[:_CANDIDATES])
    any(run_job(job_id) for job_id in waiting)
    return bool(waiting)


def run_job(job_id: int) -> bool:
    """Claim and run a job. Return False if it is finished, or another worker has it."""
    row = Job.objects.filter(pk=job_id)
    claim = {"running": True, "attempts": F("attempts") + 1, "overdue_at": timezone.now() + lease()}
    if not (row.filter(running=False).update(**claim) and (job := row.first())):
        return False
    running_here.add(job_id)
    began, outcome = time.monotonic(), "done"
    try:
        handler = HANDLERS[JobKind(job.kind)]
        (handler.run if job.attempts <= MAX_ATTEMPTS else handler.give_up)(job.subject)
        row.delete()
    except RetryLater:
        outcome = "waits"
        _requeue(row, RETRY_LATER_AFTER, attempts=0)
    except Exception as error:
        # An outage is not the job's fault. Giving up would permanently store a wrong result.
        outcome = "postponed" if is_outage(error) else "failed"
        logger.exception("Job %s (%s) %s on attempt %s.", job_id, job.kind, outcome, job.attempts)
        if not connection.in_atomic_block:
            connection.close_if_unusable_or_obsolete()
        attempts = job.attempts - (outcome == "postponed")
        _requeue(row, RETRY_AFTER * min(job.attempts, 100), attempts=attempts)
    finally:
        running_here.discard(job_id)
        facts = {"job": job_id, "kind": job.kind, "outcome": outcome}
        logger.info(
            "job", extra={"facts": facts | {"ms": round(1000 * (time.monotonic() - began))}}
        )
    return True


def _requeue(row: QuerySet[Job], pause: timedelta, attempts: int) -> None:
    """Move the job to the end of its queue, so that what it waits for runs first."""
    row.update(running=False, attempts=attempts, ready_at=timezone.now() + pause)


def record_heartbeat(worker: str, queues: Sequence[str] = QUEUES) -> None:
    now = timezone.now()
    with transaction.atomic():
        Worker.objects.update_or_create(name=worker, defaults={"seen_at": now, "queues": queues})
        Job.objects.filter(pk__in=list(running_here), running=True).update(overdue_at=now + lease())
