"""The conditions of a rule: how each is written, and when it holds.

A condition on the requester may only restrict, and holds where the fact is not confirmed. So
nobody gains by staying unverified, and a higher tier never gets less.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pycountry

from ingest.errors import quoted
from ingest.study.manifest import Consent, Environment
from policies.access_levels import ACCOUNT_TIERS, Tier
from policies.request_facts import RequestFacts


@dataclass(frozen=True)
class Condition:
    parse: Callable[[Any], Any]  # raises ValueError
    holds: Callable[[Any, RequestFacts], bool]
    about_requester: bool = False


def country_code(text: str) -> str:
    """Return the two-letter code of a country that is given by a code or by its name."""
    try:
        return str(pycountry.countries.lookup(text.strip()).alpha_2)
    except LookupError:
        raise ValueError(f"{quoted(text)} is not a country. Use a code such as DE or GB") from None


def name_list_parser(choices: Callable[[str], object] = str) -> Callable[[Any], frozenset[Any]]:
    def parse(value: Any) -> frozenset[Any]:
        listed = value if isinstance(value, list) else [value]
        if not listed or not all(isinstance(name, str) and name for name in listed):
            raise ValueError("it must be a name or a list of names")
        return frozenset(map(choices, listed))

    return parse


def _amount(value: Any) -> float:
    if type(value) not in (int, float) or not 0 < value < 1e12:
        raise ValueError("it must be a number above zero")
    return float(value)


def _lowest_tiers(value: Any) -> frozenset[Tier]:
    tiers = name_list_parser(Tier.named)(value) - {Tier.VISITOR}
    if not tiers or tiers != set(ACCOUNT_TIERS[: len(tiers)]):
        raise ValueError("a higher tier may not get less, so name every tier from member up")
    return tiers


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("it must be true or false")
    return value


def _only_false(value: Any) -> bool:
    if value is not False:
        raise ValueError("it can only be false, since meeting it may not cost anyone access")
    return False


CONDITIONS = {
    "data_type": Condition(name_list_parser(), lambda types, facts: facts.data_type in types),
    "environment": Condition(
        name_list_parser(Environment), lambda any_of, f: f.environment in any_of
    ),
    "consent": Condition(name_list_parser(Consent), lambda any_of, facts: facts.consent in any_of),
    "episode_up_to_s": Condition(_amount, lambda limit, facts: facts.episode_s <= limit),
    "episode_over_s": Condition(_amount, lambda limit, facts: facts.episode_s > limit),
    "rate_up_to_hz": Condition(_amount, lambda limit, facts: facts.rate_hz <= limit),
    "rate_over_hz": Condition(_amount, lambda limit, facts: facts.rate_hz > limit),
    "tier": Condition(_lowest_tiers, lambda tiers, facts: facts.tier in tiers, True),
    "same_institution": Condition(_flag, lambda same, f: f.same_institution in (same, None), True),
    "country_listed": Condition(_only_false, lambda _, facts: not facts.country_listed, True),
    "country_not_in": Condition(
        name_list_parser(country_code), lambda any_of, f: f.country not in any_of, True
    ),
    "lacks_agreement": Condition(
        name_list_parser(), lambda ids, facts: not ids <= facts.agreements, True
    ),
    "approved_proposal": Condition(_only_false, lambda _, facts: facts.tier < Tier.APPROVED, True),
    "has": Condition(
        name_list_parser(), lambda types, f: bool(types & (f.has - {f.data_type})), True
    ),
}
