"""Runs submitted code over the participants, on a schedule that is fixed beforehand.

Each person's run takes its whole slot whatever the script does, and only one script runs on a
machine at a time. So neither the analyst nor another run can tell anything from its timing.
"""

import fcntl
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timedelta

from django.conf import settings
from django.db import IntegrityError, transaction
from django.db.models import Max
from django.utils import timezone

from analytics.sandbox import script_job
from analytics.sandbox.pipe_protocol import FramingError
from policies.release import Release
from repository.access.gateway import Access, PrivateView
from repository.errors import is_outage
from repository.jobs.services import JobKind, enqueue
from repository.queries import answer_job, ledger, submitted_files
from repository.queries.models import Answer, AnswerState, ScriptRun
from repository.queries.permissions import for_exact_answers, script_types
from repository.studies.models import Episode, Participant, Study
from repository.studies.recordings import readable, redacted_recording
from repository.vault.keys import Damaged, seal, unseal

AFTER_SLOT_S = 0.25  # to stop a run that is still going, and to store its value
BETWEEN_SLOTS_S = 0.05
WARM_UP_S = 10.0
DELAY_STEP_S = 10.0


def duration(slot_s: float, studies: Sequence[Study]) -> timedelta:
    each_s = slot_s + AFTER_SLOT_S + 2 * BETWEEN_SLOTS_S
    return timedelta(seconds=WARM_UP_S + ledger.count_people(studies) * each_s)


def schedule(answer: Answer, studies: Sequence[Study]) -> None:
    """Queue the script after those already waiting. Its timing depends on public facts alone."""
    others = Answer.objects.exclude(script_digest="").exclude(pk=answer.pk)
    live = others.filter(state__in=[AnswerState.PENDING, AnswerState.DONE])
    starts_at = max(
        timezone.now(), live.aggregate(last=Max("visible_at", default=timezone.now()))["last"]
    )
    answer.visible_at = starts_at + duration(answer.plan.slot_s, studies)
    answer.save(update_fields=["visible_at"])
    enqueue(JobKind.RUN_SCRIPT, answer.pk, not_before=starts_at)


@contextmanager
def script_lock() -> Iterator[None]:
    """Run one script at a time on this machine, or one could observe another's CPU use."""
    with (settings.INSTALLATION.root / "scripts.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
    time.sleep(BETWEEN_SLOTS_S)  # lets whoever is waiting have the lock


def run(answer_id: str) -> None:
    """Run the script on each person who has no stored value yet, then finish the answer."""
    if not (answer := answer_job.pending_answer(answer_id)):
        return
    files = submitted_files.read_files(answer.plan.files)
    if files is None or not script_job.sandbox.confined:
        answer_job.give_up(answer_id)
        return
    extras = script_job.Extras(files, answer.plan.built_in)
    studies = list(answer.studies.order_by("slug"))
    analyst = answer.exact_for or answer.queries.earliest("created_at").analyst
    accesses = {study.pk: Access.of(analyst, study) for study in studies}
    people = defaultdict(list)
    for each in Participant.objects.filter(study__in=studies).select_related("key").order_by("pk"):
        people[each.person_id].append(each)
    done = set(answer.runs.values_list("participant__person", flat=True))
    for person in (own for pk, own in people.items() if pk not in done):
        if not answer_job.pending_answer(answer_id):
            return
        with script_lock():
            _run_in_slot(answer, person, accesses, extras)
    _finish(answer, studies)


def _run_in_slot(
    answer: Answer,
    person: list[Participant],
    accesses: dict[int, Access],
    extras: script_job.Extras,
) -> None:
    plan, began = answer.plan, time.monotonic()
    deadline, recordings = began + plan.slot_s, []
    with suppress(Damaged):
        for each in person:
            for episode, release in _visible_episodes(
                answer, each, accesses[each.study_id], deadline
            ):
                recordings.append(_recording(episode, release, deadline))
    left_s = deadline - time.monotonic()
    value = None
    if recordings and left_s > 0:
        value = script_job.run_script(plan.script, recordings, len(plan.bounds), left_s, extras)
    with suppress(IntegrityError), transaction.atomic():  # if they have withdrawn meanwhile
        for each in person:
            sealed = seal(each.key, "script value", value)
            ScriptRun.objects.create(answer=answer, participant=each, sealed_value=sealed)
    time.sleep(max(0.0, deadline + AFTER_SLOT_S - time.monotonic()))


def _visible_episodes(
    answer: Answer, participant: Participant, access: Access, deadline: float
) -> Iterator[tuple[Episode, Release]]:
    plan = answer.plan
    view = PrivateView.from_json(plan.views[access.study.slug])
    read = readable(participant.episodes.all()).select_related("recording")
    for episode in read.order_by("pk"):
        if time.monotonic() > deadline:
            return
        if answer.exact_for_id:
            release = for_exact_answers(access).episode(episode, script_types(access, plan)).release
        else:
            release = access.sandbox_release(episode, view)
        if release.forms and plan.selects(access.study.slug, release):
            yield episode, release


def _recording(episode: Episode, release: Release, deadline: float) -> Iterator[bytes]:
    """Yield a redacted recording. Any error in one person's data silently ends their run."""
    try:
        yield from redacted_recording(episode, release, deadline)
    except Exception as error:
        if is_outage(error):  # an outage is temporary, and the same for everyone
            raise
        raise FramingError from None


def _finish(answer: Answer, studies: Sequence[Study]) -> None:
    try:
        rows = answer_job.gather_rows(answer, studies)
    except answer_job.Unanswerable:
        answer_job.give_up(str(answer.pk))
        return
    values = {
        each.participant_id.hex: unseal(each.participant.key, "script value", each.sealed_value)
        for each in answer.runs.select_related("participant__key")
    }
    rows = [replace(row, value=values.get(str(row.person))) for row in rows]
    answer.refresh_from_db(fields=["visible_at"])
    visible_at = _on_schedule(answer.visible_at or timezone.now())
    answer_job.store_result(answer, lambda: answer_job.compute_numbers(answer, rows), visible_at)


def _on_schedule(planned_at: datetime) -> datetime:
    """Round any delay up to a whole step."""
    # A busy or restarted server can be late, but a script cannot make it so.
    late_s = max(0.0, (timezone.now() - planned_at).total_seconds())
    return planned_at + timedelta(seconds=DELAY_STEP_S * math.ceil(late_s / DELAY_STEP_S))
