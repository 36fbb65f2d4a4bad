"""Rules as validated data: conditions, effects and a reason, with no code in them."""

import hashlib
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, TypeVar

from ingest.errors import InputError, Problem, quoted
from policies.access_levels import ACCOUNT_TIERS, Level, Tier
from policies.release_forms import DEFAULT_SETTINGS, RedactionSettings
from policies.request_facts import RequestFacts
from policies.rule_conditions import CONDITIONS, name_list_parser

MAX_RULES = 100
MAX_REASON_LENGTH = 1000
ID_PATTERN = re.compile(r"[a-z0-9][a-z0-9_-]{0,59}")

_DEFAULTS = "default_rules.toml"
_EFFECTS = ("grant", "at_most", "transform", "drop", "require")
_KEYS = ("id", "reason", "when", *_EFFECTS)
_SETTING_RANGES: dict[str, tuple[float, float]] = {
    "max_rate_hz": (1, 1_000_000),
    "reduced_rate_hz": (0.01, 1_000_000),
    "coordinate_decimals": (0, DEFAULT_SETTINGS.coordinate_decimals),
    "trim_m": (DEFAULT_SETTINGS.trim_m, 100_000),
    "group_size": (DEFAULT_SETTINGS.group_size + 1, 1000),
}
Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Rule:
    id: str
    reason: str
    when: Mapping[str, Any]  # with a requirement, also the condition that it is not met
    levels: Mapping[Tier, Level]
    grants: bool  # a rule that does not grant can only lower what another one grants
    settings: RedactionSettings = DEFAULT_SETTINGS
    dropped: frozenset[str] = frozenset()

    def matches(self, facts: RequestFacts) -> bool:
        return all(CONDITIONS[name].holds(value, facts) for name, value in self.when.items())


@cache
def default_rules() -> tuple[Rule, ...]:
    return parse_rules(_default_text(), _DEFAULTS)


@cache
def default_rules_version() -> str:
    return hashlib.sha256(_default_text().encode()).hexdigest()[:12]


def _default_text() -> str:
    return files("policies").joinpath(_DEFAULTS).read_text(encoding="utf-8")


def parse_rules(text: str, name: str) -> tuple[Rule, ...]:
    """Parse rules, refusing anything unknown, because an ignored condition is a leak."""
    return rules_from(read_entries(text, name, "rules")["rules"], name)


def read_entries(text: str, name: str, *kinds: str) -> dict[str, list[dict[str, Any]]]:
    """Read the TOML's arrays of tables, by kind. It may hold nothing else."""
    try:
        data = tomllib.loads(text.removeprefix("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise InputError(Problem(f"not valid TOML: {error}.", name)) from None
    entries = {kind: data.pop(kind, []) for kind in kinds}
    if data or not all(
        isinstance(each, list) and all(isinstance(entry, dict) for entry in each)
        for each in entries.values()
    ):
        allowed = " and ".join(f"[[{kind}]]" for kind in kinds)
        raise InputError(Problem(f"it may hold only {allowed} entries.", name))
    return entries


def rules_from(entries: list[dict[str, Any]], name: str) -> tuple[Rule, ...]:
    if len(entries) > MAX_RULES:
        raise InputError(Problem(f"it has over {MAX_RULES} rules. Combine some.", name))
    rules: dict[str, Rule] = {}
    problems = []
    for number, entry in enumerate(entries, 1):
        try:
            rule = _parse_rule(entry)
            if rules.setdefault(rule.id, rule) is not rule:
                raise ValueError("another rule has the same id")
        except ValueError as error:
            problems.append(Problem(f"rule {quoted(entry.get('id', number))}: {error}.", name))
    if problems:
        raise InputError(*problems)
    return tuple(rules.values())


def _parse_rule(entry: Mapping[str, Any]) -> Rule:
    if unknown := entry.keys() - set(_KEYS):
        raise ValueError(f"{quoted(min(unknown))} is not one of: {', '.join(_KEYS)}")
    if not (isinstance(entry.get("id"), str) and ID_PATTERN.fullmatch(entry["id"])):
        raise ValueError("it needs an id of lowercase letters, digits and hyphens")
    reason = entry.get("reason")
    if not (isinstance(reason, str) and reason.strip() and len(reason) <= MAX_REASON_LENGTH):
        raise ValueError(f"it needs a reason, of up to {MAX_REASON_LENGTH:,} characters")
    effects = entry.keys() & set(_EFFECTS)
    if not effects:
        raise ValueError(f"it needs an effect: {', '.join(_EFFECTS)}")

    def parsed(key: str, parse: Callable[[Any], Parsed], default: Parsed) -> Parsed:
        try:
            return parse(entry[key]) if key in entry else default
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None

    when: dict[str, Any] = parsed("when", _parse_conditions, {})
    unmet: dict[str, Any] = parsed("require", _parse_requirement, {})
    if unmet.keys() & when.keys():
        raise ValueError(f"require already stands for the condition {min(unmet)}")
    settings = parsed("transform", _parse_settings, DEFAULT_SETTINGS)
    if settings.vertical_only:
        _check_vertical_only(when)
    if grants := "grant" in entry:
        _check_grant(when, effects)
    elif "reduced_rate_hz" in entry.get("transform", {}):
        raise ValueError("reduced_rate_hz belongs to a grant. Use max_rate_hz")
    implied = _parse_levels("none" if effects == {"require"} else "full")
    levels = parsed("grant" if grants else "at_most", _parse_levels, implied)
    dropped = parsed("drop", name_list_parser(), frozenset[str]())
    return Rule(entry["id"], reason.strip(), when | unmet, levels, grants, settings, dropped)


def _check_grant(when: Mapping[str, Any], effects: set[str]) -> None:
    if "data_type" not in when:
        raise ValueError("a grant must name its data_type")
    if "at_most" in effects:
        raise ValueError("it needs either grant or at_most, not both")
    if "require" in effects or any(CONDITIONS[name].about_requester for name in when):
        raise ValueError("a grant may not depend on the requester. Restrict it in a second rule")


def _check_vertical_only(when: Mapping[str, Any]) -> None:
    if "motion" not in when.get("data_type", ["motion"]):
        raise ValueError("vertical_only is a form of motion. Add that data_type")
    if when.keys() & {"rate_up_to_hz", "rate_over_hz"}:
        raise ValueError(
            "vertical_only may not depend on a rate, or a sensor at another rate would go out "
            "beside it"
        )


def _parse_conditions(conditions: Any) -> dict[str, Any]:
    if not isinstance(conditions, dict):
        raise ValueError("it must be a table of conditions")
    when = {}
    for key, value in conditions.items():
        if key not in CONDITIONS:
            raise ValueError(f"the condition {quoted(key)} is not one of: {', '.join(CONDITIONS)}")
        try:
            when[key] = CONDITIONS[key].parse(value)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return when


def _parse_requirement(requirement: Any) -> dict[str, Any]:
    """Return the condition that holds until the requirement is met."""
    if requirement == "proposal":
        return {"approved_proposal": False}
    if isinstance(requirement, dict) and requirement.keys() == {"agreement"}:
        return {"lacks_agreement": name_list_parser()(requirement["agreement"])}
    raise ValueError('it must be "proposal" or { agreement = "ID" }')


def _parse_settings(table: Any) -> RedactionSettings:
    names = [*_SETTING_RANGES, "vertical_only"]
    if not (isinstance(table, dict) and table and table.keys() <= set(names)):
        raise ValueError(f"it must be a table of: {', '.join(names)}")
    if table.get("vertical_only", True) is not True:
        raise ValueError("vertical_only can only be true, since a rule cannot lift another's limit")
    for key in filter(_SETTING_RANGES.__contains__, table):
        value = table[key]
        (low, high), whole = _SETTING_RANGES[key], type(getattr(DEFAULT_SETTINGS, key)) is int
        if type(value) not in ((int,) if whole else (int, float)) or not low <= value <= high:
            number = "whole number" if whole else "number"
            raise ValueError(f"{key} must be a {number} from {low:g} to {high:,.0f}")
    return RedactionSettings(**table)


def _parse_levels(effect: Any) -> dict[Tier, Level]:
    if isinstance(effect, str):
        effect = dict.fromkeys(map(str, ACCOUNT_TIERS), effect)
    if not isinstance(effect, dict) or effect.keys() != set(map(str, ACCOUNT_TIERS)):
        raise ValueError("give one level, or a level for each of member, verified and approved")
    levels = [Level.named(effect[str(tier)]) for tier in ACCOUNT_TIERS]
    if levels != sorted(levels):
        raise ValueError("a higher tier may not get less than a lower one")
    return {Tier.VISITOR: Level.NONE, **dict(zip(ACCOUNT_TIERS, levels, strict=True))}
