"""Asks questions, collects their answers, and cancels them."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from uuid import UUID

from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from analytics.scoring.options import REFERENCE
from ingest.errors import InputError
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.checkouts.receipts import grant_types, record_receipts
from repository.errors import Conflict, NotFound, Refused
from repository.jobs.services import JobKind, RetryLater, enqueue
from repository.queries import ledger, script_job
from repository.queries.answer_job import answer_from_measures
from repository.queries.charge_and_start import charge_and_start
from repository.queries.measure_cache import invalidate_cache
from repository.queries.models import Answer, AnswerState, Query, StoredMeasures
from repository.queries.permissions import (
    check_may_ask,
    check_published,
    downloadable_inputs,
    exact_inputs,
)
from repository.queries.plan import Plan
from repository.queries.question import Question, compared_groups, make_plan, with_quantile_bins
from repository.queries.results import Figure, Result, figures_of
from repository.queries.sandbox_check import check_can_run_scripts
from repository.studies.models import Participant, Study
from repository.studies.services import find_studies, lock_studies, lock_study
from repository.vault.keys import create_key, keyed_hash, seal

MAX_UNFINISHED, MAX_UNFINISHED_SCRIPTS = 20, 3  # for one analyst
MAX_SCRIPT_DURATION = timedelta(hours=2)
_UNFINISHED = (AnswerState.PENDING, AnswerState.AWAITING_APPROVAL)


def plan_query(user: User, slugs: Sequence[str], question: Question) -> tuple[list[Access], Plan]:
    """Plan a question, and check that the user may ask it of these studies."""
    accesses = [Access.of(user, study) for study in find_studies(user, slugs)]
    check_published(accesses)
    plan = make_plan(question, accesses, user)
    check_may_ask(accesses, plan)
    return accesses, plan


def ask(user: User, slugs: Sequence[str], measure: str, stat: str, epsilon: Decimal) -> Query:
    return ask_question(user, slugs, Question(measure, stat), epsilon)


def ask_question(user: User, slugs: Sequence[str], question: Question, epsilon: Decimal) -> Query:
    """Submit a question, charging for it before any recording is read. A repeat is free."""
    ledger.to_micro(epsilon)
    try:
        accesses, plan = plan_query(user, slugs, question)
        studies = [access.study for access in accesses]
        if plan.script:
            check_script_limits(plan, studies)
        inputs = None if question.private else downloadable_inputs(accesses, plan)
        answer = draft_answer(user, studies, plan, epsilon, inputs)
        query = create_query(user, studies, answer, compared_groups(question, plan))
    except Refused:
        for study in find_studies(user, slugs):
            record(user, Action.QUERY_DECIDED, study.slug, outcome="refused")
        raise
    answer_at_once(query.answer, studies)
    return query


def answer_at_once(answer: Answer, studies: Sequence[Study]) -> None:
    """Answer without a worker if the measures are there. If that fails, one takes over."""
    if answer.state == AnswerState.PENDING and not (answer.script_digest or answer.exact_for_id):
        try:
            answer_from_measures(answer, studies)
        except RetryLater:
            enqueue(JobKind.ANSWER_QUERY, answer.pk)


def draft_answer(
    user: User, studies: Sequence[Study], plan: Plan, epsilon: Decimal, inputs: str | None
) -> Answer:
    """Build an unsaved answer. Asking the same of the same people gives the same fingerprint."""
    head_count = ledger.count_people(studies)
    micro = 0 if inputs else ledger.to_micro(epsilon)
    plan = with_quantile_bins(plan, head_count, float(epsilon) if micro else 1.0)
    asked = plan if inputs else replace(plan, own_bounds=False)
    people = [head_count, *((study.pk, study.participant_count) for study in studies)]
    described = json.dumps(
        [people, asked.to_json(), micro, inputs and [user.pk, inputs]], sort_keys=True
    )
    answer = Answer(
        fingerprint=keyed_hash(described),
        measure=REFERENCE if plan.scoring and plan.scoring.method == REFERENCE else plan.measure,
        stat=plan.stat,
        epsilon_micro=micro,
        exact_for=user if inputs else None,
        exact_inputs=inputs or "",
        script_digest=plan.code_digest,
    )
    answer.plan = plan
    return answer


def is_paid_for(drafted: Answer) -> bool:
    return Answer.objects.filter(fingerprint=drafted.fingerprint, charges__isnull=False).exists()


def collect(user: User, query_id: UUID) -> Result:
    """Return the query's state, and its answer once there is one. Access is checked again."""
    query = _own_query(user, query_id)
    answer, state = query.answer, _visible_state(query)
    studies = tuple(answer.studies.select_related("key").order_by("slug"))
    accesses = [Access.of(user, study) for study in studies]
    check_may_ask(accesses, answer.plan)
    figures: tuple[Figure, ...] = ()
    if state == AnswerState.DONE and answer.sealed_result is not None:
        if answer.exact_for_id and answer.exact_inputs != downloadable_inputs(
            accesses, answer.plan
        ):
            raise Refused("Your access has changed since this query. Ask it again.")
        figures = figures_of(answer, ledger.count_people(studies))
        if not query.released_at:
            _record_release(query, accesses)
    return Result(
        id=query.pk,
        state=state,
        studies=studies,
        plan=answer.plan,
        exact=answer.exact_for_id is not None,
        repeated=query.repeated,
        epsilon=answer.epsilon,
        remaining_epsilon=min(ledger.balance(user, study).remaining for study in studies),
        ready_at=answer.visible_at
        if answer.script_digest and state == AnswerState.PENDING
        else None,
        cancelled_because=query.cancelled_because,
        figures=figures,
        compared=query.compared,
    )


@transaction.atomic
def cancel(user: User, query_id: UUID) -> None:
    """Cancel an unfinished query. Nothing is refunded, and asking again reuses the charge."""
    studies = ledger.lock(list(_own_query(user, query_id).answer.studies.all()))
    query = _own_query(user, query_id)
    if _visible_state(query) not in _UNFINISHED:
        raise Conflict("The query has already ended.")
    query.cancelled_because = "You cancelled it."
    query.save(update_fields=["cancelled_because"])
    if not query.answer.queries.filter(cancelled_because="").exists():
        # Cancel a finished but hidden answer too, or asking again would reveal that it was done.
        hidden = Q(state=AnswerState.DONE, visible_at__gt=timezone.now())
        unfinished = Answer.objects.filter(Q(state__in=_UNFINISHED) | hidden, pk=query.answer_id)
        unfinished.update(state=AnswerState.CANCELLED)
    record_decision(query, studies, "cancelled")


def destroy_exact_answers(study: Study) -> None:
    """Destroy exact answers after a withdrawal. Private ones stay, within their ε."""
    exact = Answer.objects.filter(studies=study, exact_for__isnull=False)
    exact.update(state=AnswerState.FAILED, sealed_result=None)


@transaction.atomic
def forget_results(participant: Participant) -> None:
    """Drop all that was computed from a participant's recordings, once those have changed."""
    study = lock_study(participant.study)
    StoredMeasures.objects.filter(participant=participant).delete()
    destroy_exact_answers(study)
    invalidate_cache(study)


def check_script_limits(plan: Plan, studies: Sequence[Study]) -> None:
    check_can_run_scripts()
    if script_job.duration(plan.slot_s, studies) > MAX_SCRIPT_DURATION:
        raise InputError("The script would run for over two hours. Give it a shorter time slot.")


def record_decision(query: Query, studies: Sequence[Study], outcome: str) -> None:
    answer = query.answer
    details = {"measure": answer.measure, "stat": answer.stat, "epsilon": f"{answer.epsilon:f}"}
    details |= {"script": answer.script_digest} if answer.script_digest else {}
    for study in studies:
        record(
            query.analyst,
            Action.QUERY_DECIDED,
            study.slug,
            outcome=outcome,
            query=str(query.pk),
            **details,
        )


def _own_query(user: User, query_id: UUID) -> Query:
    if query := user.queries.select_related("answer__key").filter(pk=query_id).first():
        return query
    raise NotFound("You have no such query.")


def _visible_state(query: Query) -> str:
    answer = query.answer
    if query.cancelled_because:
        return AnswerState.CANCELLED
    early = answer.visible_at is not None and timezone.now() < answer.visible_at
    return AnswerState.PENDING if early and answer.state == AnswerState.DONE else answer.state


@transaction.atomic
def create_query(
    user: User, studies: Sequence[Study], answer: Answer, compared: list[str] | None = None
) -> Query:
    """Create the query, reusing a stored answer to the same question or starting a new one."""
    studies = ledger.lock(studies)
    stored = Answer.objects.select_related("key").filter(fingerprint=answer.fingerprint).first()
    if stored:
        answer = stored
        own = (
            answer.queries.filter(analyst=user, cancelled_because="").order_by("created_at").last()
        )
        if own and _visible_state(own) in _UNFINISHED:
            own.compared = compared
            own.save(update_fields=["compared"])
            return own
    charged = False
    if not stored or answer.state in (
        AnswerState.FAILED,
        AnswerState.CANCELLED,
        AnswerState.AWAITING_APPROVAL,
    ):
        _check_unfinished_limit(user, answer)
        if not stored:
            answer.key = create_key()
            answer.sealed_plan = seal(answer.key, "plan", answer.plan.to_json())
            answer.save(force_insert=True)
            answer.studies.add(*studies)
        charged = charge_and_start(user, studies, answer)
        if not answer.script_digest:
            # A private answer is made at once, so its job is only for a server that dies first.
            later = None if answer.exact_for_id else timezone.now() + timedelta(seconds=30)
            enqueue(JobKind.ANSWER_QUERY, answer.pk, not_before=later)
    waiting = answer.state == AnswerState.AWAITING_APPROVAL
    repeated = stored is not None and not (charged or waiting)
    query = Query.objects.create(analyst=user, answer=answer, repeated=repeated, compared=compared)
    outcome = "exact" if answer.exact_for_id else "charged" if charged else "repeated"
    record_decision(query, studies, "awaiting_approval" if waiting else outcome)
    return query


def _check_unfinished_limit(user: User, answer: Answer) -> None:
    """Refuse an analyst with too many unfinished answers, counting those done but still hidden."""
    own = Answer.objects.filter(queries__analyst=user, queries__cancelled_because="")
    own = own.exclude(script_digest="") if answer.script_digest else own.filter(script_digest="")
    hidden = own.filter(state=AnswerState.DONE, visible_at__gt=timezone.now())
    limit = MAX_UNFINISHED_SCRIPTS if answer.script_digest else MAX_UNFINISHED
    if (own.filter(state__in=_UNFINISHED) | hidden).distinct().count() >= limit:
        raise Refused(f"You have {limit} unfinished queries already. Wait for one, or cancel it.")


def _record_release(query: Query, accesses: Sequence[Access]) -> None:
    """Audit the first time that an answer is given. An exact one gets receipts, like a download."""
    user, exact = query.analyst, query.answer.exact_for_id is not None
    inputs = {a.study: exact_inputs(a, query.answer.plan) for a in accesses} if exact else {}
    with transaction.atomic():
        lock_studies(Study.objects.filter(pk__in=[study.pk for study in inputs]))
        if exact and not Answer.objects.filter(pk=query.answer_id, state=AnswerState.DONE).exists():
            raise Refused("A participant has withdrawn since this query. Ask it again.")
        if not Query.objects.filter(pk=query.pk, released_at=None).update(
            released_at=timezone.now()
        ):
            return
        for study, (received, data_types) in inputs.items():
            record_receipts(user, received, query=query.pk)
            grant_types(user, study, data_types)
        for each in accesses:
            details = {"query": str(query.pk), "policy": each.policy.version}
            record(user, Action.ANSWER_RELEASED, each.study.slug, **details)
