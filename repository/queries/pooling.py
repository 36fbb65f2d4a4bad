"""Finds the studies that can answer a question together, from public facts and the ledger."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from ingest.errors import InputError
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.errors import Refused
from repository.queries import ledger
from repository.queries.charge_and_start import needs_approval
from repository.queries.permissions import check_may_ask, check_published, downloadable_inputs
from repository.queries.question import Question, make_plan
from repository.queries.services import draft_answer, is_paid_for
from repository.studies.models import Study
from repository.studies.services import MAX_STUDIES, find_studies, newest_versions


@dataclass(frozen=True)
class Pool:
    studies: tuple[Study, ...]
    left_out: dict[str, str]  # why, by slug

    @property
    def slugs(self) -> list[str]:
        return [study.slug for study in self.studies]

    @property
    def participants(self) -> int:
        return ledger.count_people(self.studies)


def find_pool(
    user: User,
    question: Question,
    epsilon: Decimal | None = None,
    slugs: Sequence[str] = (),
    examined: int | None = None,
) -> Pool:
    """Add to `slugs` the newest version of every other study that can answer, largest first.

    A simulated study is never mixed with a real one. `examined` limits how many are looked at.
    """
    if epsilon is not None:
        ledger.to_micro(epsilon)
    named = find_studies(user, slugs) if slugs else []
    chosen, left_out = [Access.of(user, study) for study in named], {}
    check_published(chosen)
    others = newest_versions().exclude(series__in=[study.series for study in named])
    candidates = list(others.order_by("simulated", "-participant_count", "pk")[:examined])
    for study in candidates:
        if len(chosen) == MAX_STUDIES:
            left_out[study.slug] = f"A query has up to {MAX_STUDIES} studies."
        elif chosen and study.simulated != chosen[0].study.simulated:
            left_out[study.slug] = "Simulated studies and real ones are not pooled."
        elif why := _why_not(user, question, access := Access.of(user, study), chosen):
            left_out[study.slug] = why
        else:
            chosen.append(access)
    if chosen and epsilon and not _is_free(user, question, chosen, epsilon):
        for access in chosen[len(named) :]:
            if ledger.balance(user, access.study).remaining < epsilon:
                left_out[access.study.slug] = f"You have less than ε {epsilon:f} of it left."
    studies = tuple(each.study for each in chosen if each.study.slug not in left_out)
    if not studies:
        reasons = list(dict.fromkeys(left_out.values()))[:5]
        raise InputError("No study can answer this.", *reasons)
    return Pool(studies, left_out)


def _why_not(user: User, question: Question, access: Access, chosen: Sequence[Access]) -> str:
    try:
        plan = make_plan(question, [access], user)
        check_may_ask([access], plan)
        if chosen and (plan.attributes or plan.signal):  # these must agree
            make_plan(question, [*chosen, access], user)
    except (InputError, Refused) as error:
        return str(error).split("\n")[0]
    approved = access.study.code_reviews.filter(digest=plan.code_digest, approved=True)
    waits = needs_approval(user, access.study, plan) and not approved.exists()
    return "Its contributor approves code first." if waits else ""


def _is_free(user: User, question: Question, accesses: Sequence[Access], epsilon: Decimal) -> bool:
    """Tell whether the answer is exact or already paid for, so that no study need be dropped."""
    accesses = sorted(accesses, key=lambda access: access.study.slug)
    plan = make_plan(question, accesses, user)
    if not question.private and downloadable_inputs(accesses, plan):
        return True
    return is_paid_for(draft_answer(user, [each.study for each in accesses], plan, epsilon, None))
