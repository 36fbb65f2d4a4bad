"""The one place where a level of access is decided."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from operator import and_
from typing import Self

from policies.access_levels import PARTICIPANTS, Level
from policies.release_forms import DEFAULT_SETTINGS, RedactionSettings
from policies.request_facts import RequestFacts
from policies.rules import Rule


@dataclass(frozen=True)
class Reason:
    rule: str
    text: str


@dataclass(frozen=True)
class Decision:
    level: Level
    reasons: tuple[Reason, ...]  # the rules that shaped the outcome
    settings: RedactionSettings = DEFAULT_SETTINGS
    dropped: frozenset[str] = frozenset()
    applied: tuple[str, ...] = ()  # the id of every rule that matched

    def gives_as_much_as(self, other: Self) -> bool:
        if other.level <= Level.AGGREGATE:  # nothing is released, so its form does not matter
            return self.level >= other.level
        return (
            self.level >= other.level
            and self.settings.at_least_as_loose_as(other.settings)
            and self.dropped <= other.dropped
        )


_OWN_STUDY = Reason("own-study", "Contributors see their own study whole.")
_OWN_DATA = Reason("own-data", "Participants see their own data whole.")
_NO_RULE = Reason("no-rule", "No rule covers this data type, so it is not released.")
_HELD = Reason("held", "This is a new data type, held back unless a moderator gives it a policy.")
_SPEECH = Reason(
    "motion-carries-speech",
    "Motion sampled above 200 Hz, or by a bone-conduction sensor, can carry speech. Its full rate "
    "goes only to those who may have this study's audio in full.",
)


def decide(rules: Sequence[Rule], facts: RequestFacts) -> Decision:
    """Decide the level. All matching rules apply, the strictest wins, and no grant means none."""
    if facts.contributor or facts.own_data:
        return Decision(Level.FULL, (_OWN_STUDY if facts.contributor else _OWN_DATA,))
    if facts.held:
        return Decision(Level.NONE, (_HELD,))
    decision = _apply(rules, facts)
    if not facts.carries_speech or decision.level is not Level.FULL:
        return decision
    audio = _apply(rules, replace(facts, data_type="audio"))
    whole = audio.level is Level.FULL and not any(n.split(".")[0] == "audio" for n in audio.dropped)
    if whole and audio.settings.max_rate_hz >= facts.rate_hz:
        return decision
    return replace(decision, level=Level.REDUCED, reasons=(_SPEECH, *_form_reasons(rules, facts)))


def decide_cases(rules: Sequence[Rule], facts: RequestFacts) -> list[Decision]:
    """Decide for every length and rate that the rules tell apart, without reading recordings."""

    def edges(*conditions: str) -> list[float]:
        limits = {rule.when[name] for rule in rules for name in conditions if name in rule.when}
        return sorted({1e-9, *limits, *(math.nextafter(limit, math.inf) for limit in limits)})

    cases = product(
        edges("episode_up_to_s", "episode_over_s"), edges("rate_up_to_hz", "rate_over_hz")
    )
    return [decide(rules, replace(facts, episode_s=s, rate_hz=hz)) for s, hz in cases]


def decide_range(rules: Sequence[Rule], facts: RequestFacts) -> tuple[Decision, Decision]:
    """Return the least and the most that a stream could get."""
    decisions = decide_cases(rules, facts)

    def rank(decision: Decision) -> tuple[Level, float, int]:
        return decision.level, decision.settings.max_rate_hz, -len(decision.dropped)

    return min(decisions, key=rank), max(decisions, key=rank)


def _apply(rules: Sequence[Rule], facts: RequestFacts) -> Decision:
    matching = _matching(rules, facts)
    applied = tuple(rule.id for rule in matching)
    if not any(rule.grants for rule in matching):
        return Decision(Level.NONE, (_NO_RULE,), applied=applied)
    level = min(rule.levels[facts.tier] for rule in matching)
    settings = reduce(and_, (rule.settings for rule in matching))
    reasons = [
        Reason(rule.id, rule.reason)
        for rule in matching
        if rule.levels[facts.tier] == level and (rule.grants or level is not Level.FULL)
    ]
    if level > Level.AGGREGATE:
        reasons += _form_reasons(matching, facts)
    grouped = facts.data_type == PARTICIPANTS and settings.group_size > DEFAULT_SETTINGS.group_size
    return Decision(
        min(level, Level.REDUCED) if grouped else level,
        tuple(dict.fromkeys(reasons)),
        settings,
        frozenset().union(*(rule.dropped for rule in matching)),
        applied,
    )


def _matching(rules: Sequence[Rule], facts: RequestFacts) -> list[Rule]:
    matching = (rule for rule in rules if rule.matches(facts))
    return sorted(matching, key=lambda rule: (not rule.grants, rule.id, rule.reason))


def _form_reasons(rules: Sequence[Rule], facts: RequestFacts) -> list[Reason]:
    return [
        Reason(rule.id, rule.reason)
        for rule in _matching(rules, facts)
        if not rule.grants and (rule.dropped or rule.settings != DEFAULT_SETTINGS)
    ]
