"""Asking a question, and collecting its answer."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from uuid import UUID

from django.db import transaction
from django.utils import timezone

from analytics.pipelines.interface import Pipeline
from analytics.pipelines.registry import find_measure
from ingest.problems import InputError, quoted
from policies.levels import DATA_TYPES, Level
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound, Refused
from repository.jobs.models import State
from repository.jobs.services import Kind, enqueue
from repository.queries import ledger
from repository.queries.models import Answer, Query
from repository.studies.models import Study
from repository.studies.services import find_studies
from repository.vault.keys import create_key, unseal

STATS = ("mean",)


@dataclass(frozen=True)
class Result:
    """`value` is None until the state is done, and for an exact answer over no values."""

    id: UUID
    state: str
    studies: tuple[Study, ...]
    measure: str
    stat: str
    exact: bool
    repeated: bool
    epsilon: Decimal
    remaining_epsilon: Decimal
    value: float | None = None
    interval: tuple[float, float] | None = None


def ask(user: User, slugs: Sequence[str], measure: str, stat: str, epsilon: Decimal) -> Query:
    """Charges the budget before any recording is read. A repeated question costs nothing."""
    pipeline, _ = find_measure(measure)
    if stat not in STATS:
        raise InputError(f"There is no statistic {quoted(stat)}. Use: {', '.join(STATS)}.")
    epsilon_micro = ledger.to_micro(epsilon)
    studies = find_studies(user, slugs)
    try:
        check_may_ask(user, studies, pipeline)
        inputs = downloadable_inputs(user, studies, pipeline)
        question = [
            [(s.pk, s.participant_count) for s in studies],  # a withdrawal makes it a new question
            measure,
            pipeline.version,
            stat,
            inputs or epsilon_micro,
        ]
        answer = Answer(
            fingerprint=hashlib.sha256(json.dumps(question).encode()).hexdigest(),
            measure=measure,
            stat=stat,
            epsilon_micro=0 if inputs else epsilon_micro,
            exact_for=user if inputs else None,
        )
        return _place(user, studies, answer)
    except Refused:
        for study in studies:
            record(user, Action.QUERY_DECIDED, study.slug, outcome="refused", measure=measure)
        raise


def collect(user: User, query_id: UUID) -> Result:
    """The query's state, and its answer once there is one. Access is checked again."""
    query = user.queries.select_related("answer__key").filter(pk=query_id).first()
    if query is None:
        raise NotFound("You have no such query.")
    answer = query.answer
    studies = tuple(answer.studies.order_by("slug"))
    pipeline, _ = find_measure(answer.measure)
    check_may_ask(user, studies, pipeline)
    numbers = None
    if answer.sealed_result is not None:
        result = unseal(answer.key, "result", answer.sealed_result)
        if answer.exact_for_id and result["inputs"] != downloadable_inputs(user, studies, pipeline):
            raise Refused("Your access has changed since this query. Ask it again.")
        numbers = result["numbers"]
        with transaction.atomic():
            if Query.objects.filter(pk=query.pk, released_at=None).update(
                released_at=timezone.now()
            ):
                for study in studies:
                    record(user, Action.ANSWER_RELEASED, study.slug, query=str(query.pk))
    return Result(
        id=query.pk,
        state=answer.state,
        studies=studies,
        measure=answer.measure,
        stat=answer.stat,
        exact=answer.exact_for_id is not None,
        repeated=query.repeated,
        epsilon=answer.epsilon,
        remaining_epsilon=min(ledger.balance(user, study).remaining for study in studies),
        value=numbers and numbers[0],
        interval=numbers and (numbers[1], numbers[2]),
    )


def check_may_ask(user: User, studies: Sequence[Study], pipeline: Pipeline) -> None:
    """Decided on public facts alone, so that a refusal tells nothing about a participant."""
    for study in studies:
        if not study.published_at:
            raise Conflict(f"{study.slug} is a draft. Publish it first.")
        if not pipeline.inputs <= set(study.sensors):
            needed = ", ".join(sorted(pipeline.inputs))
            raise InputError(
                f"The {pipeline.name} pipeline needs {needed}, which {study.slug} "
                "does not have. Choose another study or measure."
            )
        access = Access.of(user, study)
        for data_type in _data_types(pipeline):
            least, _ = access.range(data_type)
            if least.level < Level.AGGREGATE:
                why = [reason.text for reason in least.reasons]
                why += [remedy.text for remedy in access.remedies(data_type)]
                raise Refused("\n".join([f"You may not query {study.slug}.", *why]))


def exact_access(user: User, study: Study) -> Access:
    """As if they had every other data type, or an exact answer would get round a rule on that."""
    access = Access.of(user, study)
    return access.asking_for([*access.policy.data_types, "audio"])


def downloadable_inputs(user: User, studies: Sequence[Study], pipeline: Pipeline) -> str | None:
    """A digest of the inputs as the user may download them, or None if any is withheld."""
    forms = {}
    for study in studies:
        access = exact_access(user, study)
        if not all(access.could_download(each, Level.REDUCED) for each in _data_types(pipeline)):
            return None
        people = study.participants.select_related("key")
        if not access.sees_all and any(participant.aggregate_only for participant in people):
            return None
        for each in access.episodes():
            for stream in (s for s in each.streams if s.offered.kind in pipeline.inputs):
                if stream.level < Level.REDUCED or not stream.is_whole:
                    return None
            forms[str(each.episode.pk)] = each.release.to_json()["forms"]
    return f"{user.pk} {hashlib.sha256(json.dumps(forms, sort_keys=True).encode()).hexdigest()}"


def destroy_exact_answers(study: Study) -> None:
    """On a withdrawal. A private answer stays, since it already hides each participant."""
    exact = Answer.objects.filter(studies=study, exact_for__isnull=False)
    exact.update(state=State.FAILED, sealed_result=None)


def _data_types(pipeline: Pipeline) -> list[str]:
    return sorted({DATA_TYPES[kind] for kind in pipeline.inputs})


@transaction.atomic
def _place(user: User, studies: Sequence[Study], answer: Answer) -> Query:
    ledger.lock(studies)
    if stored := Answer.objects.filter(fingerprint=answer.fingerprint).first():
        answer = stored
        # A failed job released nothing, so it may run again on the same charge.
        if Answer.objects.filter(pk=answer.pk, state=State.FAILED).update(state=State.PENDING):
            enqueue(Kind.ANSWER_QUERY, answer.pk)
    else:
        ledger.check_affordable(user, studies, answer.epsilon)
        answer.key = create_key()
        answer.save()
        answer.studies.set(studies)
        if answer.epsilon_micro:
            ledger.charge(user, studies, answer)
        enqueue(Kind.ANSWER_QUERY, answer.pk)
    query = Query.objects.create(analyst=user, answer=answer, repeated=stored is not None)
    outcome = "exact" if answer.exact_for_id else "repeated" if stored else "charged"
    for study in studies:
        record(
            user,
            Action.QUERY_DECIDED,
            study.slug,
            outcome=outcome,
            query=str(query.pk),
            measure=answer.measure,
            stat=answer.stat,
            epsilon=f"{answer.epsilon:f}",
        )
    return query
