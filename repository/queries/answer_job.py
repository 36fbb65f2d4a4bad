"""Computes an answer from stored measures: at once if they are ready, otherwise in a worker."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from uuid import UUID

from django.db import transaction

from repository.access.gateway import Access
from repository.access.policy import Policy
from repository.jobs.services import RetryLater
from repository.queries.aggregation import Numbers, Row, exact_numbers, joined_rows, private_numbers
from repository.queries.label_filter import group_name
from repository.queries.measure_cache import (
    PARTICIPANTS_CACHE,
    by_common_label,
    queue_cache_build,
    read_cache,
)
from repository.queries.measure_job import (
    FAILED,
    ByLabel,
    PipelineInput,
    cache_name,
    measures_key,
    queue_measure_job,
)
from repository.queries.models import Answer, AnswerState, ScriptRun
from repository.queries.permissions import downloadable_inputs, for_exact_answers
from repository.queries.plan import Plan
from repository.studies.models import Participant, Study
from repository.vault.keys import seal


class Unanswerable(Exception):
    """An answer cannot be computed.

    A private answer raises it only for a public reason, or it would tell about the data.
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
    if answer.plan.parts:
        return joined_rows([(part, _private_rows(part, studies)) for part in answer.plan.parts])
    if answer.exact_for is None:
        return _private_rows(answer.plan, studies)
    for study in studies:
        _policy_as_planned(answer.plan, study)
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


def _private_rows(plan: Plan, studies: Sequence[Study]) -> list[Row]:
    mapped = {study.slug: _policy_as_planned(plan, study) for study in studies}
    return [row for study in studies for row in _all_rows(plan, study, mapped[study.slug])]


def _policy_as_planned(plan: Plan, study: Study) -> Policy | None:
    """Return the policy, if the plan filters this study by a common label that means the same."""
    if not (scope := plan.scopes.get(study.slug)):
        return None
    if (policy := Policy.of(study)).label_version(scope.common) != scope.version:
        raise Unanswerable
    return policy


def _value(plan: Plan, measures: ByLabel, label: str) -> list[float] | None:
    value = measures.get(label, {}).get(plan.measure.partition(".")[2])
    return None if value is None else [value]


def _all_rows(plan: Plan, study: Study, mapped_by: Policy | None) -> list[Row]:
    label, suffix = plan.label, ""
    if mapped_by:
        scope, suffix = plan.scopes[study.slug], by_common_label("", mapped_by)
        label = group_name(scope.common, all_labels=scope.all_labels)
    needs_people = bool(plan.attributes) or not plan.pipeline
    people = read_cache(study, PARTICIPANTS_CACHE + suffix) if needs_people else {}
    measures = read_cache(study, cache_name(plan.pipeline, study) + suffix) if plan.pipeline else {}
    if measures is None and plan.pipeline and not plan.pipeline.kinds_read(study.sensors):
        measures = {}  # the last participant with that sensor has withdrawn
    if people is None or measures is None:
        queue_cache_build(study)
        raise RetryLater
    if not needs_people:
        return [Row(key, _value(plan, entry, label)) for key, entry in measures.items()]
    return [
        Row(
            key,
            _value(plan, measures.get(key, {}), label),
            entry["attributes"],
            not label or label in entry["labels"],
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
        inputs = {p.pk: PipelineInput.for_requester(access, p, plan.pipeline) for p in participants}
        measures = _measures(answer, inputs)
        for pk, row in rows.items():
            row.value = _exact_value(plan, inputs[pk], measures[pk], access.study)
    elif plan.label:
        for each in access.episodes():
            if plan.selects(access.study.slug, each.release):
                rows[each.episode.participant_id].labelled = True
    return list(rows.values())


def _exact_value(
    plan: Plan, read: PipelineInput, measures: ByLabel, study: Study
) -> list[float] | None:
    if not (scope := plan.scopes.get(study.slug)):
        return _value(plan, measures, plan.label)
    # The input has only the labels that are released to this analyst.
    if not (group := read.groups.get(group_name(scope.common, all_labels=True))):
        return None
    if measures.get(measures_key(group)) == {}:
        raise Unanswerable
    return _value(plan, measures, measures_key(group))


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
