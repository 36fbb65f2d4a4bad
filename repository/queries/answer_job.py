"""Computes an answer from stored measures: at once if they are ready, otherwise in a worker."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from uuid import UUID

from django.db import transaction

from repository.access.gateway import Access
from repository.jobs.services import RetryLater
from repository.queries.aggregation import Numbers, Row, exact_numbers, private_numbers
from repository.queries.measure_cache import PARTICIPANTS_CACHE, queue_cache_build, read_cache
from repository.queries.measure_job import (
    FAILED,
    ByLabel,
    PipelineInput,
    cache_name,
    queue_measure_job,
)
from repository.queries.models import Answer, AnswerState, ScriptRun
from repository.queries.permissions import downloadable_inputs, for_exact_answers
from repository.queries.plan import Plan
from repository.studies.models import Participant, Study
from repository.vault.keys import seal


class Unanswerable(Exception):
    """An exact answer cannot be computed.

    A private answer never raises it: there, a failure would tell the analyst about the data.
    """


def compute_answer(answer_id: str) -> None:
    if answer := pending_answer(answer_id):
        answer_from_measures(answer, list(answer.studies.order_by("slug")))


def give_up(answer_id: str) -> None:
    if Answer.objects.filter(pk=answer_id, state=AnswerState.PENDING).update(
        state=AnswerState.FAILED
    ):
        ScriptRun.objects.filter(answer=UUID(answer_id)).delete()


def pending_answer(answer_id: str) -> Answer | None:
    pending = Answer.objects.filter(pk=answer_id, state=AnswerState.PENDING)
    return pending.select_related("key", "exact_for").first()


def answer_from_measures(answer: Answer, studies: Sequence[Study]) -> None:
    """Compute and store the answer. Raise `RetryLater` while measures are missing."""
    try:
        rows = gather_rows(answer, studies)
    except Unanswerable:
        give_up(str(answer.pk))
        return
    store_result(answer, lambda: compute_numbers(answer, rows))


def gather_rows(answer: Answer, studies: Sequence[Study]) -> list[Row]:
    """Return a row for each participant. Its `person` is still the participant's id."""
    if answer.exact_for is None:
        return [row for study in studies for row in _all_rows(answer.plan, study)]
    accesses = [Access.of(answer.exact_for, study) for study in studies]
    if downloadable_inputs(accesses, answer.plan) != answer.exact_inputs:
        raise Unanswerable
    return [row for access in accesses for row in _downloadable_rows(answer, access)]


def compute_numbers(answer: Answer, rows: list[Row]) -> Numbers:
    """Compute the exact or private numbers, counting a person in several studies once."""
    if len(studies := list(answer.studies.values_list("pk", flat=True))) > 1:
        pairs = Participant.objects.filter(study__in=studies).values_list("pk", "person")
        people = {pk.hex: person for pk, person in pairs}
        rows = [
            Row(people[str(r.person)], r.value, r.attributes, r.labelled)
            for r in rows
            if r.person in people
        ]
    if answer.exact_for_id:
        return exact_numbers(answer.plan, rows)
    return private_numbers(answer.plan, rows, float(answer.epsilon))


@transaction.atomic
def store_result(
    answer: Answer, draw: Callable[[], Numbers], visible_at: datetime | None = None
) -> None:
    """Draw the noise and store the result under the answer's lock, so only one draw exists."""
    pending = Answer.objects.filter(pk=answer.pk, state=AnswerState.PENDING)
    if stored := pending.select_for_update(no_key=True).values_list("sealed_result").first():
        result = stored[0] or seal(answer.key, "result", {"rows": draw()})
        pending.update(state=AnswerState.DONE, sealed_result=result, visible_at=visible_at)
        if answer.script_digest:
            answer.runs.all().delete()


def _value(plan: Plan, measures: ByLabel) -> list[float] | None:
    value = measures.get(plan.label, {}).get(plan.measure.partition(".")[2])
    return None if value is None else [value]


def _all_rows(plan: Plan, study: Study) -> list[Row]:
    needs_people = bool(plan.attributes) or not plan.pipeline
    people = read_cache(study, PARTICIPANTS_CACHE) if needs_people else {}
    measures = read_cache(study, cache_name(plan.pipeline, study)) if plan.pipeline else {}
    if measures is None and plan.pipeline and not plan.pipeline.kinds_read(study.sensors):
        measures = {}  # the last participant with that sensor has withdrawn
    if people is None or measures is None:
        queue_cache_build(study)
        raise RetryLater
    if not needs_people:
        return [Row(key, _value(plan, entry)) for key, entry in measures.items()]
    return [
        Row(
            key,
            _value(plan, measures.get(key, {})),
            entry["attributes"],
            not plan.label or plan.label in entry["labels"],
        )
        for key, entry in people.items()
    ]


def _downloadable_rows(answer: Answer, access: Access) -> list[Row]:
    plan, access = answer.plan, for_exact_answers(access)
    participants = list(access.study.participants.select_related("key").order_by("pk"))
    rows = {each.pk: Row(each.pk.hex, labelled=not plan.label) for each in participants}
    if plan.attributes and (table := access.table()):
        keys = [title.strip().casefold() for title in table.form.channels]
        for key, cells in table.rows.items():
            if row := rows.get(UUID(key)):
                row.attributes = dict(zip(keys, (cell.text for cell in cells), strict=True))
    if plan.pipeline:
        measures = _measures(
            answer,
            {p.pk: PipelineInput.for_requester(access, p, plan.pipeline) for p in participants},
        )
        for pk, row in rows.items():
            row.value = _value(plan, measures[pk])
    elif plan.label:
        for each in access.episodes():
            if plan.label in each.release.labels:
                rows[each.episode.participant_id].labelled = True
    return list(rows.values())


def _measures(answer: Answer, inputs: Mapping[UUID, PipelineInput]) -> dict[UUID, ByLabel]:
    stored = {pk: found for pk, each in inputs.items() if (found := each.stored()) is not None}
    if missing := [each for pk, each in inputs.items() if pk not in stored]:
        with transaction.atomic():
            for each in missing:
                queue_measure_job(each.participant, each.pipeline, answer.exact_for)
        raise RetryLater
    if FAILED in stored.values():
        raise Unanswerable
    return stored
