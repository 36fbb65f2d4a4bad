"""A contributor's settings for private queries, and the ledger as each side sees it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from django.db import transaction

from ingest.errors import InputError
from policies.signed_consent import NEEDS_NEW_CONSENT
from repository.access.generalized_attributes import regroup_published
from repository.access.policy import Policy
from repository.access.version_terms import log_terms
from repository.accounts.models import User
from repository.accounts.services import find_user
from repository.audit.models import Event
from repository.audit.services import Action, record
from repository.catalogue.facets import index_study
from repository.errors import Refused
from repository.participants.consent import record_inherited_consent
from repository.queries import ledger
from repository.queries.identity import join_pool
from repository.queries.models import AllowanceRequest, Charge
from repository.queries.script_approvals import start_waiting_queries
from repository.studies.models import Study
from repository.studies.services import (
    check_first_owner,
    find_study,
    lock_versions,
    own_study,
    published_versions,
)

MAX_BUDGET = 1000


@dataclass(frozen=True)
class Ledger:
    study: Study
    balance: ledger.Balance
    charges: list[Charge]  # an analyst sees only their own
    allowances: dict[str, Decimal]  # those that override the study's default
    requests: list[AllowanceRequest]  # for more, and not yet answered


@dataclass(frozen=True)
class BudgetRaise:
    at: datetime
    before: Decimal
    after: Decimal


def budget_raises(study: Study) -> Iterator[BudgetRaise]:
    """Yield each time that the budget was raised above what the study had been published with."""
    versions = list(published_versions(study).reverse())
    events = Event.objects.filter(
        study__in=[v.slug for v in versions], action=Action.BUDGET_CHANGED
    )
    published_at = {each.slug: each.published_at for each in versions}
    before = ledger.from_micro(_micro(versions[0].manifest.epsilon))
    for event in events.order_by("pk"):
        if "budget_micro" in event.details:
            after, since = (
                ledger.from_micro(event.details["budget_micro"]),
                published_at[event.study],
            )
            if in_force := since is not None and event.at >= since:
                yield from [BudgetRaise(event.at, before, after)] if after > before else ()
            if in_force or event.study == versions[0].slug:
                before = after


def read_ledger(user: User, slug: str) -> Ledger:
    study = find_study(user, slug)
    charges, allowances = ledger.charges_of(study), study.allowances.order_by("analyst__username")
    requests = study.allowance_requests.select_related("analyst").order_by("created_at")
    if not study.is_owned_by(user):
        requests = requests.filter(analyst=user)
        charges, allowances = charges.filter(analyst=user), allowances.filter(analyst=user)
    lines = charges.select_related("analyst", "study", "answer__key").order_by("pk")
    by_answer = {charge.answer_id: charge for charge in lines}
    overrides = {
        each.analyst.username: ledger.from_micro(each.epsilon_micro) for each in allowances
    }
    newest_first = list(by_answer.values())[::-1]
    return Ledger(study, ledger.balance(user, study), newest_first, overrides, list(requests))


@transaction.atomic
def set_budget(
    user: User,
    slug: str,
    *,
    epsilon: Decimal | None = None,
    allowance: Decimal | None = None,
    pool: str | None = None,
    approve_code: bool | None = None,
) -> None:
    """Change a study's query settings. None keeps a setting. Spent budget is never refunded."""
    study = lock_versions(own_study(user, slug))
    if pool is not None and len(pool) > 100:
        raise InputError("A pool's name has up to 100 characters.")
    wanted = {
        "budget_micro": None if epsilon is None else _micro(epsilon),
        "allowance_micro": None if allowance is None else _micro(allowance),
        "pool": None if pool is None else pool.strip().casefold(),
        "approve_code": approve_code,
    }
    changes = {k: v for k, v in wanted.items() if v is not None and v != getattr(study, k)}
    if not changes:
        return
    if "pool" in changes:
        check_first_owner(user, study, "name its pool")
    if epsilon is not None and "budget_micro" in changes:
        _set_total(study, epsilon)
    Study.objects.filter(pk=study.pk).update(**changes)
    study.refresh_from_db()
    if "pool" in changes and study.published_at:
        _share_people(study)
    record(user, Action.BUDGET_CHANGED, slug, **changes)
    if changes.get("approve_code") is False:
        transaction.on_commit(lambda: start_waiting_queries(study))


@transaction.atomic
def set_allowance(user: User, slug: str, analyst: str, epsilon: Decimal | None) -> None:
    """Set one analyst's allowance. Zero blocks new questions; None restores the study's default."""
    (study,) = ledger.lock([own_study(user, slug)])
    found, micro = find_user(analyst), None if epsilon is None else _micro(epsilon)
    study.allowances.filter(analyst=found).delete()
    if micro is not None:
        study.allowances.create(analyst=found, epsilon_micro=micro)
    record(user, Action.BUDGET_CHANGED, slug, requester=analyst, allowance_micro=micro)


def _share_people(study: Study) -> None:
    """Merge a published study's people with its pool's, and align what is released of them."""
    join_pool(study)
    study.refresh_from_db(fields=["family"])
    family = study.owner.studies.filter(family=study.family, published_at__isnull=False)
    for each in family.order_by("published_at"):
        regroup_published(each)
    for narrowed in record_inherited_consent(study, "another study of the same people"):
        index_study(narrowed)


def _set_total(study: Study, epsilon: Decimal) -> None:
    """Set the one budget of all published versions, within the consent text that was signed."""
    promised = min((Decimal(each.epsilon) for each in Policy.of(study).signed), default=epsilon)
    if epsilon > promised:
        raise Refused(
            f"The consent text that people signed promises a total of ε {promised}, so the budget "
            f"cannot be higher. {NEEDS_NEW_CONSENT}"
        )
    if study.published_at:
        published_versions(study).update(budget_micro=_micro(epsilon))
        log_terms(study)


def _micro(epsilon: Decimal) -> int:
    if not (epsilon.is_finite() and 0 <= epsilon <= MAX_BUDGET):
        raise InputError(f"A budget or an allowance is from 0 to {MAX_BUDGET:,}.")
    return ledger.to_micro(epsilon) if epsilon else 0
