"""A contributor's own rules, agreements and declared attributes."""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import tomli_w

from ingest.errors import InputError, Problem, quoted
from policies.access_levels import AIR, PARTICIPANTS
from policies.attributes.query_bounds import AttributeDeclaration
from policies.rules import ID_PATTERN, Rule, default_rules, read_entries, rules_from

POLICY_NAME = "policy.toml"
MAX_POLICY_LENGTH = 100_000
_MAX_THRESHOLDS = 8  # the public table tries every length against every rate


@dataclass(frozen=True)
class Agreement:
    id: str
    title: str
    text: str

    @property
    def digest(self) -> str:
        """A hash of the agreement, which ties an acceptance to its exact words."""
        return hashlib.sha256(json.dumps([self.id, self.title, self.text]).encode()).hexdigest()


@dataclass(frozen=True)
class StudyPolicy:
    rules: tuple[Rule, ...] = ()
    agreements: tuple[Agreement, ...] = ()
    attributes: tuple[AttributeDeclaration, ...] = ()


def policy_entries(text: str) -> dict[str, list[dict[str, Any]]]:
    return read_entries(text, POLICY_NAME, "rules", "agreements", "attributes")


def policy_text(entries: Mapping[str, list[dict[str, Any]]]) -> str:
    return tomli_w.dumps(
        {kind: own for kind, own in entries.items() if own}, multiline_strings=True
    )


@lru_cache(maxsize=256)
def parse_study_policy(text: str) -> StudyPolicy:
    if len(text) > MAX_POLICY_LENGTH:
        raise InputError(Problem(f"it is over {MAX_POLICY_LENGTH:,} characters.", POLICY_NAME))
    entries = policy_entries(text)
    try:
        attributes = tuple(map(AttributeDeclaration.from_json, entries["attributes"]))
    except InputError as error:
        raise error.in_file(POLICY_NAME) from None
    agreements = tuple(map(_agreement, entries["agreements"]))
    rules = tuple(map(_covering_air, rules_from(entries["rules"], POLICY_NAME)))
    policy = StudyPolicy(rules, agreements, attributes)
    _raise_if_any(_find_errors(policy))
    return policy


def check_names(policy: StudyPolicy, columns: Mapping[str, Collection[str]]) -> None:
    """Refuse names missing from `columns` (the study's, by data type): typos protect nothing."""
    _raise_if_any(fault for rule in policy.rules for fault in _unknown_names(rule, columns))
    titles = {name.partition(".")[2].strip().casefold() for name in columns.get(PARTICIPANTS, ())}
    _raise_if_any(
        f"the study has no attribute {quoted(each.title)}, or it is a direct identifier."
        for each in policy.attributes
        if not each.key or each.key not in titles
    )


def _covering_air(rule: Rule) -> Rule:
    """Extend a limit on location to the air's readings, which also show where someone is."""
    named = (key for key in ("data_type", "has") if "location" in rule.when.get(key, ()))
    return replace(rule, when={**rule.when, **{key: rule.when[key] | {AIR} for key in named}})


def _raise_if_any(faults: Iterator[str]) -> None:
    if problems := [Problem(fault, POLICY_NAME) for fault in faults]:
        raise InputError(*problems)


def _agreement(entry: Mapping[str, Any]) -> Agreement:
    texts = all(isinstance(value, str) and value.strip() for value in entry.values())
    if not (
        entry.keys() == {"id", "title", "text"} and texts and ID_PATTERN.fullmatch(entry["id"])
    ):
        message = "an agreement needs a title, a text, and an id of lowercase letters and hyphens."
        raise InputError(Problem(message, POLICY_NAME))
    return Agreement(entry["id"], entry["title"].strip(), entry["text"].strip())


def _find_errors(policy: StudyPolicy) -> Iterator[str]:
    ids = [agreement.id for agreement in policy.agreements]
    if len(set(ids)) < len(ids) or len(ids) > 10:
        yield "there may be up to 10 agreements, each with an id of its own."
    if len({each.key for each in policy.attributes}) < len(policy.attributes):
        yield "an attribute is declared twice. Keep one."
    limits = {v for rule in policy.rules for v in rule.when.values() if isinstance(v, float)}
    if len(limits) > _MAX_THRESHOLDS:
        yield f"the conditions have over {_MAX_THRESHOLDS} different lengths and rates. Use fewer."
    # A stored policy may be older than the platform's rules for air, and share an id with one.
    reserved = {each.id for each in default_rules() if AIR not in each.when.get("data_type", ())}
    for rule in policy.rules:
        if rule.grants:
            yield f"rule {rule.id}: a contributor's rule can only tighten. Use at_most."
        if rule.id in reserved:
            yield f"rule {rule.id}: one of the platform's rules has this id. Choose another."
        for name in sorted(rule.when.get("lacks_agreement", set()) - set(ids)):
            yield f"rule {rule.id}: there is no agreement {quoted(name)}. Add [[agreements]]."


def _unknown_names(rule: Rule, columns: Mapping[str, Collection[str]]) -> Iterator[str]:
    types = rule.when.get("data_type", frozenset(columns))
    for name in sorted((types | rule.when.get("has", frozenset())) - {*columns, AIR}):
        yield f"rule {rule.id}: {quoted(name)} is not a data type. Use: {', '.join(columns)}."
    known = sorted({column for name in types for column in columns.get(name, ())})
    for name in sorted(rule.dropped - set(known)):
        choice = f"Use: {', '.join(known[:40])}." if known else "The study has none of them."
        yield f"rule {rule.id}: its data types have no column {quoted(name)} to drop. {choice}"
