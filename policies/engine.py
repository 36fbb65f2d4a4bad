"""The one place where a level of access is decided."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from operator import and_
from typing import Self

from policies.access_levels import PARTICIPANTS, Level
from policies.release_forms import DEFAULT_SETTINGS, NO_LIMIT_HZ, RedactionSettings
from policies.request_facts import SPEECH_ABOVE_HZ, WITHOUT_SPEECH_HZ, RequestFacts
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
    only_slowed: bool = False  # `reduced` by the speech rule alone, so only its rate is lowered
    with_speech: bool = False  # it is not audio, and may be released with the speech in it

    @property
    def form_level(self) -> Level:
        """The level whose transforms make the release, under `settings`."""
        return Level.FULL if self.only_slowed else self.level

    def gives_as_much_as(self, other: Self) -> bool:
        if other.level <= Level.AGGREGATE:  # nothing is released, so its form does not matter
            return self.level >= other.level
        return (
            self.level >= other.level
            and self.form_level >= other.form_level
            and self.settings.at_least_as_loose_as(other.settings)
            and self.dropped <= other.dropped
        )


_OWN_STUDY = Reason("own-study", "Contributors see their own study whole.")
_OWN_DATA = Reason("own-data", "Participants see their own data whole.")
_NO_RULE = Reason("no-rule", "No rule covers this data type, so it is not released.")
_HELD = Reason("held", "This is a new data type, held back unless a moderator gives it a policy.")
_SPEECH = Reason(
    "carries-speech",
    f"Anything sampled above {SPEECH_ABOVE_HZ:g} Hz, or by a bone-conduction sensor, can carry "
    "speech. Its full rate goes only to those who may have this study's audio in full.",
)
_MOTION_SPEECH = replace(_SPEECH, rule="motion-carries-speech")


def decide(rules: Sequence[Rule], facts: RequestFacts) -> Decision:
    """Decide the level. All matching rules apply, the strictest wins, and no grant means none."""
    if facts.contributor or facts.own_data:
        reason = _OWN_STUDY if facts.contributor else _OWN_DATA
        return Decision(Level.FULL, (reason,), with_speech=facts.carries_speech)
    if facts.held:
        return Decision(Level.NONE, (_HELD,))
    decision = _apply(rules, facts)
    if facts.carries_speech and decision.level > Level.AGGREGATE:
        return _apply_speech_rule(rules, facts, decision)
    return decision


def decide_cases(rules: Sequence[Rule], facts: RequestFacts) -> list[Decision]:
    """Decide for every length and rate that the rules tell apart, without reading recordings."""

    def edges(*conditions: str) -> list[float]:
        limits = {rule.when[name] for rule in rules for name in conditions if name in rule.when}
        return sorted({1e-9, *limits, *(math.nextafter(limit, math.inf) for limit in limits)})

    rates_hz = edges("rate_up_to_hz", "rate_over_hz")
    sensors = [(hz, False) for hz in rates_hz]
    if replace(facts, bone_conduction=True).carries_speech:
        # Bone conduction is under the speech rule at any rate, so it stands for every fast stream.
        sensors += [(hz, True) for hz in (*rates_hz, NO_LIMIT_HZ)]
    return [
        decide(rules, replace(facts, episode_s=s, rate_hz=hz, bone_conduction=bone))
        for s, (hz, bone) in product(edges("episode_up_to_s", "episode_over_s"), sensors)
    ]


def decide_range(rules: Sequence[Rule], facts: RequestFacts) -> tuple[Decision, Decision]:
    """Return the least and the most that a stream could get.

    The most is `with_speech` if any stream could be.
    """
    decisions = decide_cases(rules, facts)

    def rank(decision: Decision) -> tuple[Level, bool, float, int]:
        own = decision.settings
        return decision.level, not own.vertical_only, own.max_rate_hz, -len(decision.dropped)

    with_speech = any(each.with_speech for each in decisions)
    return min(decisions, key=rank), replace(max(decisions, key=rank), with_speech=with_speech)


def _apply_speech_rule(rules: Sequence[Rule], facts: RequestFacts, decision: Decision) -> Decision:
    """Leave a stream faster than `WITHOUT_SPEECH_HZ` only to those who may have audio in full."""
    settings, is_full = decision.settings, decision.level is Level.FULL
    # The reduced forms of the built-in types are slow. A moderator may have set any rate.
    has_fast_reduced_form = (
        decision.level is Level.REDUCED
        and WITHOUT_SPEECH_HZ < settings.reduced_rate_hz < NO_LIMIT_HZ
        and settings.max_rate_hz > WITHOUT_SPEECH_HZ
    )
    if _may_have_audio(rules, facts):
        decision = replace(decision, with_speech=is_full or has_fast_reduced_form)
    elif facts.data_type != "motion":
        slow = settings & RedactionSettings(max_rate_hz=WITHOUT_SPEECH_HZ)
        decision = replace(decision, settings=slow)
        if is_full:
            reasons = (_SPEECH, *_form_reasons(rules, facts))
            decision = replace(decision, level=Level.REDUCED, reasons=reasons, only_slowed=True)
        elif has_fast_reduced_form:
            decision = replace(decision, reasons=(*decision.reasons, _SPEECH))
    elif is_full:  # reduced motion is just that lower rate
        reasons = (_MOTION_SPEECH, *_form_reasons(rules, facts))
        decision = replace(decision, level=Level.REDUCED, reasons=reasons)
    if facts.bone_conduction and decision.level < Level.FULL:
        decision = replace(decision, settings=replace(decision.settings, rounded=True))
    return decision


def _may_have_audio(rules: Sequence[Rule], facts: RequestFacts) -> bool:
    """Return whether audio of this stream's rate would be released as recorded."""
    audio = _apply(rules, replace(facts, data_type="audio"))
    whole = audio.level is Level.FULL and not any(n.split(".")[0] == "audio" for n in audio.dropped)
    return whole and audio.settings.max_rate_hz >= facts.rate_hz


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
    vertical = facts.data_type == "motion" and settings.vertical_only
    return Decision(
        min(level, Level.REDUCED) if grouped or vertical else level,
        tuple(dict.fromkeys(reasons)),
        replace(settings, vertical_only=vertical),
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
