"""Queues jobs on commit, and finds them again if their message or their worker is lost."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from functools import partial

from django.db import transaction
from django.db.models import F
from django.utils import timezone
from django.utils.module_loading import import_string

from repository.jobs.app import app
from repository.jobs.models import Job, Worker

logger = logging.getLogger(__name__)

MOST_ATTEMPTS = 3
LEASE = timedelta(seconds=30)  # a running job's worker renews this every few seconds
RESEND_AFTER = timedelta(minutes=2)
RETRY_AFTER = timedelta(seconds=3)
AGAIN_AFTER_S = 0.3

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


_HANDLERS = {
    Kind.TAKE_IN: "repository.uploads.taking_in.HANDLER",
    Kind.PLAN_STUDY: "repository.uploads.planning.HANDLER",
    Kind.READ_EPISODE: "repository.uploads.reading.HANDLER",
    Kind.PREPARE_CHECKOUT: "repository.checkouts.preparing.HANDLER",
    Kind.MEASURE_PARTICIPANT: "repository.queries.measures.HANDLER",
    Kind.MAKE_SHEETS: "repository.queries.sheets.HANDLER",
    Kind.RUN_SCRIPT: "repository.queries.scripts.HANDLER",
    Kind.TRY_SCRIPT: "repository.queries.trials.HANDLER",
    Kind.ANSWER_QUERY: "repository.queries.answering.HANDLER",
    Kind.LEARN: "repository.learning.services.HANDLER",
    Kind.SEND_MAIL: "repository.notices.services.HANDLER",
    Kind.PURGE: "repository.participants.withdrawal.HANDLER",
}


def handler_for(kind: str) -> Handler:
    handler: Handler = import_string(_HANDLERS[Kind(kind)])
    return handler


def enqueue(kind: Kind, subject: object, not_before: datetime | None = None) -> None:
    """A job for later sends no message: the sweep finds it when its time has come."""
    now = timezone.now()
    later = not_before if not_before and not_before > now else None
    job = Job.objects.create(
        kind=kind, subject=str(subject), overdue_at=later or now + RESEND_AFTER
    )
    if not later:
        transaction.on_commit(partial(_send, job.pk))


def enqueue_once(kind: Kind, subject: object) -> None:
    if not Job.objects.filter(kind=kind, subject=str(subject)).exists():
        enqueue(kind, subject)


def _send(job_id: int, after_s: float | None = None) -> None:
    try:
        app.send_task("earshare.run_job", [job_id], countdown=after_s, retry=False)
    except Exception:
        logger.exception("Job %s could not be sent. The sweep will send it.", job_id)


def run_job(job_id: int) -> None:
    """Runs a job unless it is finished or another worker has it, so a message may come twice."""
    row = Job.objects.filter(pk=job_id)
    lease = timezone.now() + LEASE
    if not row.filter(running=False).update(
        running=True, attempts=F("attempts") + 1, overdue_at=lease
    ):
        return
    job = row.get()
    running_here.add(job_id)
    try:
        handler = handler_for(job.kind)
        (handler.run if job.attempts <= MOST_ATTEMPTS else handler.give_up)(job.subject)
    except Again:
        row.update(running=False, attempts=0, overdue_at=timezone.now() + RESEND_AFTER)
        transaction.on_commit(partial(_send, job_id, AGAIN_AFTER_S))
    except Exception:
        logger.exception("Job %s (%s) failed on attempt %s.", job_id, job.kind, job.attempts)
        row.update(running=False, overdue_at=timezone.now() + RETRY_AFTER * min(job.attempts, 100))
    else:
        row.delete()
    finally:
        running_here.discard(job_id)


def sweep(*, everything: bool = False) -> None:
    """Sends overdue jobs again. `everything` is for when no worker can be running any."""
    now = timezone.now()
    with transaction.atomic():
        overdue = Job.objects.all() if everything else Job.objects.filter(overdue_at__lte=now)
        for job_id in overdue.select_for_update().values_list("pk", flat=True):
            transaction.on_commit(partial(_send, job_id))
        overdue.update(running=False, overdue_at=now + RESEND_AFTER)


def report_alive(worker: str) -> None:
    now = timezone.now()
    with transaction.atomic():
        Worker.objects.update_or_create(name=worker, defaults={"seen_at": now})
        Job.objects.filter(pk__in=list(running_here), running=True).update(overdue_at=now + LEASE)


def worker_is_alive() -> bool:
    return Worker.objects.filter(seen_at__gte=timezone.now() - LEASE).exists()


def forget_workers() -> None:
    Worker.objects.all().delete()
