"""The table of what each tier gets of a study, from public facts alone, and its consent text."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from django.conf import settings
from django.utils import timezone

from policies.access_levels import ACCOUNT_TIERS, Tier
from policies.access_range import AccessRange, TierAccess
from policies.consent_text import draft_consent
from policies.engine import decide_range
from policies.rules import Rule
from policies.signed_consent import SignedConsent
from repository.access.gateway import Access
from repository.access.held_data import held_items
from repository.access.models import HeldData
from repository.access.policy import TAKEN_DOWN, Policy
from repository.access.services import own_policy
from repository.accounts.models import User


@dataclass(frozen=True)
class TypeAccess:
    data_type: str
    cells: list[TierAccess]
    reasons: list[str]


def access_ranges(access: Access) -> list[AccessRange]:
    return [
        AccessRange(data_type, *access.range(data_type), access.remedies(data_type))
        for data_type in access.policy.data_types
    ]


def access_table(policy: Policy) -> list[TierAccess]:
    """List what each tier gets of each data type, once any embargo has ended."""
    policy = policy.ignoring_embargo()
    return [
        _cell(Access.of_tier(policy, tier), data_type)
        for data_type in policy.data_types
        for tier in ACCOUNT_TIERS
    ]


def access_by_type(policy: Policy) -> list[TypeAccess]:
    """Group the table by data type for a page, giving each reason once."""
    table = access_table(policy)
    conditional = [rule for rule in policy.own.rules if "has" in rule.when]
    found = []
    for data_type in policy.data_types:
        cells = [cell for cell in table if cell.data_type == data_type]
        texts = [text for cell in cells for text in cell.reason_texts]
        texts += [
            r.reason for r in conditional if data_type in r.when.get("data_type", [data_type])
        ]
        found.append(TypeAccess(data_type, cells, list(dict.fromkeys(texts))))
    return found


def own_consent_text(user: User, slug: str) -> str:
    policy, contents = own_policy(user, slug)
    return consent_text(policy, held_items(policy, contents))


def consent_text(policy: Policy, held: Iterable[HeldData]) -> str:
    conditions = [rule.reason for rule in policy.own.rules]
    if settings.COUNTRIES:
        countries = ", ".join(sorted(settings.COUNTRIES))
        conditions.append(f"Recordings go only to institutions in these countries: {countries}.")
    return draft_consent(
        policy.study.title,
        access_table(policy),
        dict.fromkeys(conditions),
        policy.epsilon,
        more_may_follow=_awaits_review(held),
    )


def signed_now(policy: Policy, held: Collection[HeldData]) -> SignedConsent:
    """Return the present consent text and its limits, as signed."""
    table = [cell for cell in access_table(policy) if not policy.data_types[cell.data_type]]
    text, today = consent_text(policy, held), timezone.now().date().isoformat()
    return SignedConsent.of(text, today, table, policy.epsilon, more=_awaits_review(held))


def _awaits_review(held: Iterable[HeldData]) -> bool:
    return any(not (item.released or item.kept_private) for item in held)


def _cell(access: Access, data_type: str) -> TierAccess:
    tier, policy = access.facts.tier, access.policy
    unavoidable = [rule for rule in policy.rules if not _is_avoidable(rule, tier)]
    facts = replace(access.facts, data_type=data_type, held=policy.data_types[data_type])
    at_best = decide_range(unavoidable, facts)[1]
    return TierAccess(data_type, *access.range(data_type), (), tier, at_best)


def _is_avoidable(rule: Rule, tier: Tier) -> bool:
    """Tell whether someone of this tier could avoid the rule, now or after a take-down ends."""
    confirmable = {"same_institution", "country_listed", "country_not_in"}
    avoidable = {"lacks_agreement", "has"} | (confirmable if tier > Tier.MEMBER else set())
    return rule.id == TAKEN_DOWN or not avoidable.isdisjoint(rule.when)
