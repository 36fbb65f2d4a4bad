"""Starts and runs training and evaluation jobs, and releases their results.

A model or a score can leak its data, so each counts as a checkout of that data: it needs the terms,
is recorded as received, and has its access checked again when it is fetched.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from django.conf import settings
from django.db import transaction

from analytics.evaluation.cross_validation import choose_learner, choose_method
from analytics.pipelines.registry import find_pipeline
from analytics.sandbox import training_job
from analytics.sandbox.runner import ChildFailed
from ingest.errors import InputError
from policies.access_levels import Level
from repository.accounts.models import User
from repository.checkouts.file_release import release_files
from repository.checkouts.selection import Selection
from repository.checkouts.services import create_checkout, preview_checkout
from repository.downloads import Download
from repository.errors import Conflict, NotFound, Refused
from repository.jobs.models import State
from repository.jobs.services import JobKind, RetryLater, enqueue
from repository.learning.models import LearningJob, Task
from repository.vault import objects
from repository.vault.keys import seal, unseal


@dataclass(frozen=True)
class Outcome:
    id: UUID
    state: str
    problem: str = ""
    summary: Mapping[str, Any] | None = None
    sha256: str = ""


def start_job(
    user: User,
    slugs: Sequence[str],
    selection: Selection,
    *,
    task: str,
    pipeline: str,
    method: str = "",
    split: str = "",
    accept_terms: bool,
) -> LearningJob:
    """Check out the selected data, and queue a job that trains or evaluates on it."""
    chosen = find_pipeline(pipeline)
    if chosen.scored_by == "measures":
        raise InputError(
            f"{pipeline} is scored by truth.csv, which is never released. Check the study out, and "
            "run `analyze` on it."
        )
    method = (
        choose_learner(chosen, method)
        if task == Task.TRAIN
        else choose_method(chosen, method, learning=True)
    )
    if LearningJob.objects.filter(checkout__user=user, state=State.PENDING).exists():
        raise Refused("Your last job is still running. Start this one when it has finished.")
    for part in preview_checkout(user, slugs, selection).portions:
        streams = (stream for each in part.episodes for stream in each.streams)
        if not any(stream.outputs and stream.level >= Level.REDUCED for stream in streams):
            raise Refused(
                f"You may not download samples of {part.access.study.slug}, so you may not have "
                "a model or a score made from them."
            )
    checkout = create_checkout(user, slugs, selection, accept_terms=accept_terms)
    with transaction.atomic():
        job = LearningJob.objects.create(
            checkout=checkout, task=task, pipeline=pipeline, method=method, split=split
        )
        enqueue(JobKind.LEARN, job.pk)
    return job


def outcome_of(user: User, job_id: UUID) -> Outcome:
    """Return the job's state and, if the user still has access to its data, its outcome."""
    job = _own_job(user, job_id)
    if job.sealed_outcome is None:
        if job.checkout.ended:
            raise Refused(f"{job.checkout.ended} Start the job again.")
        return Outcome(job.pk, job.state)
    release_files(user, job.checkout_id)
    if job.checkout.key is None:
        raise NotFound("The job's checkout has ended.")
    return Outcome(job.pk, job.state, **unseal(job.checkout.key, "outcome", job.sealed_outcome))


def release_result(user: User, job_id: UUID) -> Download:
    job, outcome = _own_job(user, job_id), outcome_of(user, job_id)
    if outcome.state != State.DONE or job.content is None or job.checkout.key is None:
        raise Conflict("The job has made no file. Look at its state.")
    name = f"{job.pipeline}.model" if job.task == Task.TRAIN else f"{job.pipeline}.html"
    return Download(name, None, objects.read(job.content, job.checkout.key))


def run(job_id: str) -> None:
    """Run a pending job in the sandbox, once its checkout is ready, and store the result."""
    pending = LearningJob.objects.filter(pk=job_id, state=State.PENDING)
    if not (job := pending.select_related("checkout__key", "checkout__user").first()):
        return
    checkout = job.checkout
    if checkout.state == State.PENDING:
        raise RetryLater
    try:
        files = [
            each for each in release_files(checkout.user, checkout.pk) if each.name.endswith(".h5")
        ]
    except (Refused, Conflict):
        files = []
    if not files or checkout.key is None:
        give_up(job_id)
        return
    request = {name: getattr(job, name) for name in ("task", "pipeline", "method", "split")}
    request["source"] = ", ".join(sorted(checkout.studies.values_list("slug", flat=True)))
    try:
        learned = training_job.learn(
            request, [(f.name, f.chunks) for f in files], settings.INSTALLATION.scratch
        )
    except ChildFailed as failure:
        learned = training_job.TrainingResult(
            f"The job {failure}. Select less data, or run it locally.", {}, b""
        )
    finally:
        training_job.sandbox.close()
    stored = None if learned.problem else objects.store(checkout.key, [learned.file])
    outcome = {
        "problem": learned.problem,
        "summary": learned.summary,
        "sha256": hashlib.sha256(learned.file).hexdigest(),
    }
    with transaction.atomic():
        state, sealed = (
            State.FAILED if learned.problem else State.DONE,
            seal(checkout.key, "outcome", outcome),
        )
        if pending.update(state=state, sealed_outcome=sealed, content=stored) and stored:
            objects.keep(stored, until=checkout.expires_at)


def give_up(job_id: str) -> None:
    LearningJob.objects.filter(pk=job_id, state=State.PENDING).update(state=State.FAILED)


def _own_job(user: User, job_id: UUID) -> LearningJob:
    jobs = LearningJob.objects.select_related("checkout__key", "content")
    if job := jobs.filter(pk=job_id, checkout__user=user).first():
        return job
    raise NotFound("You have no such job.")
