"""Rules as validated data: conditions, an effect and a reason, with no code in them."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from ingest.problems import InputError, Problem
from ingest.study.manifest import Consent, Environment
from policies.levels import Level, Tier


@dataclass(frozen=True)
class Facts:
    """Everything that a rule can ask about one request for one data type of one episode."""

    data_type: str
    environment: Environment
    consent: Consent
    tier: Tier
    episode_s: float = 0.0
    contributor: bool = False


@dataclass(frozen=True)
class _Condition:
    parse: Callable[[Any], Any]
    holds: Callable[[Any, Facts], bool]


def _names(choices: Callable[[str], object]) -> Callable[[Any], frozenset[object]]:
    def parse(value: Any) -> frozenset[object]:
        names = value if isinstance(value, list) else [value]
        if not names or not all(isinstance(name, str) for name in names):
            raise ValueError("it must be a name or a list of names")
        return frozenset(map(choices, names))

    return parse


def _amount(value: Any) -> float:
    if type(value) not in (int, float) or not 0 < value < 1e12:
        raise ValueError("it must be a number above zero")
    return float(value)


_CONDITIONS = {
    "data_type": _Condition(_names(str), lambda names, facts: facts.data_type in names),
    "environment": _Condition(_names(Environment), lambda names, facts: facts.environment in names),
    "consent": _Condition(_names(Consent), lambda names, facts: facts.consent in names),
    "episode_up_to_s": _Condition(_amount, lambda limit, facts: facts.episode_s <= limit),
    "episode_over_s": _Condition(_amount, lambda limit, facts: facts.episode_s > limit),
}


@dataclass(frozen=True)
class Rule:
    id: str
    reason: str
    when: Mapping[str, Any]
    levels: Mapping[Tier, Level]
    grants: bool  # a rule that does not grant can only lower what another one grants

    def matches(self, facts: Facts) -> bool:
        return all(_CONDITIONS[name].holds(value, facts) for name, value in self.when.items())


@cache
def default_rules() -> tuple[Rule, ...]:
    name = "default_rules.toml"
    return parse_rules(files("policies").joinpath(name).read_text(encoding="utf-8"), name)


def parse_rules(text: str, name: str) -> tuple[Rule, ...]:
    """Refuses all that it does not understand, because a condition ignored is a leak."""
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(Problem(f"not valid TOML: {error}.", name)) from None
    entries = data.pop("rules", [])
    if data or not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
        raise InputError(Problem("it may hold only [[rules]] entries.", name))
    rules: dict[str, Rule] = {}
    problems = []
    for number, entry in enumerate(entries, 1):
        try:
            rule = _parse_rule(entry)
            if rules.setdefault(rule.id, rule) is not rule:
                raise ValueError("another rule has the same id")
        except ValueError as error:
            problems.append(Problem(f"rule {entry.get('id', number)}: {error}.", name))
    if problems:
        raise InputError(*problems)
    return tuple(rules.values())


def _parse_rule(entry: Mapping[str, Any]) -> Rule:
    if unknown := entry.keys() - {"id", "reason", "when", "grant", "at_most"}:
        raise ValueError(f"{min(unknown)} is not one of: id, reason, when, grant, at_most")
    if not all(isinstance(entry.get(key), str) and entry[key].strip() for key in ("id", "reason")):
        raise ValueError("it needs an id and a reason")
    if ("grant" in entry) == ("at_most" in entry):
        raise ValueError("it needs either grant or at_most")
    if not isinstance(conditions := entry.get("when", {}), dict):
        raise ValueError("when must be a table of conditions")
    when = {}
    for key, value in conditions.items():
        if key not in _CONDITIONS:
            raise ValueError(f"the condition {key} is not one of: {', '.join(_CONDITIONS)}")
        try:
            when[key] = _CONDITIONS[key].parse(value)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    if "grant" in entry and "data_type" not in when:
        raise ValueError("a grant must name its data_type")
    levels = _parse_levels(entry.get("grant", entry.get("at_most")))
    return Rule(entry["id"], entry["reason"], when, levels, grants="grant" in entry)


def _parse_levels(effect: Any) -> dict[Tier, Level]:
    tiers = [tier for tier in Tier if tier is not Tier.VISITOR]
    if isinstance(effect, str):
        effect = dict.fromkeys(map(str, tiers), effect)
    if not isinstance(effect, dict) or effect.keys() != set(map(str, tiers)):
        raise ValueError("give one level, or a level for each of member, verified and approved")
    levels = [Level.named(effect[str(tier)]) for tier in tiers]
    if levels != sorted(levels):
        raise ValueError("a higher tier may not get less than a lower one")
    return {Tier.VISITOR: Level.NONE, **dict(zip(tiers, levels, strict=True))}
