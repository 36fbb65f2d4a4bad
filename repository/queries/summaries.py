"""The summary that a contributor releases once for a study version, and that all then read free."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from django.db import transaction
from django.db.models import QuerySet

from analytics.pipelines.label_bounds import LABEL_BOUNDS
from ingest.errors import InputError, quoted
from policies.access_levels import Tier
from policies.privacy.mechanism import ExpectedAccuracy, expected_accuracy
from repository.access.gateway import Access
from repository.access.policy import Policy
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.errors import Conflict, Refused
from repository.queries import ledger, services
from repository.queries.available_measures import available_measures
from repository.queries.models import AnswerState, Summary
from repository.queries.permissions import check_may_ask, check_published, may_ask
from repository.queries.plan import Plan, Stat
from repository.queries.public_labels import listed_labels
from repository.queries.question import Question, make_plan
from repository.queries.results import Figure, figures_of
from repository.studies.models import MICRO, Study
from repository.studies.services import own_study

DEFAULT_SHARE = Decimal("0.2")
MAX_ITEMS = 12
_ENDED_EMPTY = (AnswerState.FAILED, AnswerState.CANCELLED)


@dataclass(frozen=True)
class Item:
    """A figure that a summary can have. Its error is as if it were among those chosen."""

    name: str  # as in steps.cadence_spm or steps.cadence_spm:walking
    plan: Plan
    chosen: bool
    expected: ExpectedAccuracy


@dataclass(frozen=True)
class Preview:
    epsilon: Decimal
    budget_left: Decimal
    items: tuple[Item, ...]


@dataclass(frozen=True)
class Part:
    plan: Plan
    figures: tuple[Figure, ...]


@dataclass(frozen=True)
class Released:
    epsilon: Decimal
    state: str
    parts: tuple[Part, ...]


def preview_summary(
    user: User, slug: str, share: Decimal = DEFAULT_SHARE, names: Sequence[str] = ()
) -> Preview:
    """Show what a share of the budget buys. Without `names`, choose as many as stay useful."""
    study = own_study(user, slug)
    if not (share.is_finite() and 0 < share <= 1):
        raise InputError("The share of the budget is above 0 and at most 1, as in 0.2 for a fifth.")
    _check_unreleased(study)
    balance, offered = ledger.balance(user, study), dict(_offered(study))
    if not (epsilon := ledger.from_micro(int(balance.total * share * MICRO))):
        raise Refused("That share of the study's budget is nothing. Raise one of them.")
    names = [name.casefold() for name in names]
    if unknown := [name for name in names if name not in offered]:
        why = " An item has a label once you have confirmed it." if ":" in unknown[0] else ""
        raise InputError(
            f"A summary has no item {quoted(unknown[0])}.{why} Use: {', '.join(offered)}."
        )
    if len(chosen := [name for name in offered if name in names]) > MAX_ITEMS:
        raise InputError(f"A summary has up to {MAX_ITEMS} items. Leave some out.")

    def expected(name: str, among: int) -> ExpectedAccuracy:
        each = float(epsilon) / among
        return expected_accuracy(offered[name].statistic, 1, study.participant_count, each)

    for name in () if names else list(offered)[:MAX_ITEMS]:
        if not chosen or all(expected(n, len(chosen) + 1).useful for n in (*chosen, name)):
            chosen.append(name)
    items = (
        Item(name, plan, name in chosen, expected(name, len({*chosen, name})))
        for name, plan in offered.items()
    )
    return Preview(epsilon, balance.budget, tuple(items))


def release_summary(user: User, slug: str, share: Decimal, names: Sequence[str] = ()) -> None:
    preview, study = preview_summary(user, slug, share, names), own_study(user, slug)
    parts = tuple(item.plan for item in preview.items if item.chosen)
    plan = Plan(Stat.MEAN, parts=parts, bounds=tuple(part.bounds[0] for part in parts))
    with transaction.atomic():
        (study,) = ledger.lock([study])
        Summary.objects.filter(study=study, answer__state__in=_ENDED_EMPTY).delete()
        _check_unreleased(study)
        answer = services.draft_answer(user, [study], plan, preview.epsilon, None)
        query = services.create_query(user, [study], answer)
        Summary.objects.create(study=study, answer=query.answer)
        record(user, Action.SUMMARY_RELEASED, slug, query=str(query.pk))
    services.answer_at_once(query.answer, [study])


def read_summary(study: Study) -> Released | None:
    """Return the parts of the summary that any new account could still ask for."""
    if not (summary := _in_force(study).select_related("answer__key").first()):
        return None
    answer, member, parts = summary.answer, _member(study), []
    if answer.state == AnswerState.DONE:
        figures = iter(figures_of(answer, study.participant_count))
        parts = [Part(part, tuple(next(figures) for _ in part.names)) for part in answer.plan.parts]
    shown = tuple(each for each in parts if _still_public(member, each.plan))
    return Released(answer.epsilon, answer.state, shown)


def _in_force(study: Study) -> QuerySet[Summary]:
    return Summary.objects.filter(study=study).exclude(answer__state__in=_ENDED_EMPTY)


def _check_unreleased(study: Study) -> None:
    if _in_force(study).exists():
        raise Conflict("This version's summary is already released. A version has one.")


def _member(study: Study) -> Access:
    return Access.of_tier(Policy.of(study), Tier.MEMBER)


def _still_public(member: Access, part: Plan) -> bool:
    """Tell whether the rules still allow it, and its attribute or label is not withheld since."""
    declared = all(each.key in member.policy.declared for each in part.attributes)
    return (
        declared
        and may_ask(member, part)
        and (not part.label or part.label in listed_labels(member.study))
    )


def _offered(study: Study) -> Iterator[tuple[str, Plan]]:
    """List what any new account could ask, with the figures that tell most of a study first."""
    member = _member(study)
    check_published([member])
    measures = [
        each for each in available_measures([study]) if each.low is not None or each.categories
    ]
    labels = listed_labels(study)
    questions = [
        Question(each.name, label=label)
        for each in measures
        for label in LABEL_BOUNDS.get(each.name, ())
        if label in labels
    ]
    measures.sort(key=lambda each: (not each.is_attribute, each.name not in LABEL_BOUNDS))
    questions += [Question(m.name, Stat.HISTOGRAM if m.categories else Stat.MEAN) for m in measures]
    refusal, any_offered = Refused("This study has no measure or declared attribute."), False
    for question in questions:
        try:
            check_may_ask([member], plan := make_plan(question, [member]))
        except Refused as error:
            refusal = error
        except InputError:  # the contributor means something else by this label
            continue
        else:
            any_offered = True
            yield ":".join(filter(None, [question.measure, question.label])).casefold(), plan
    if not any_offered:
        raise Refused(f"A summary has only what any account may ask, which is nothing. {refusal}")
