"""The one place where a level of access is decided."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

from policies.levels import Level
from policies.rules import Facts, Rule

SPEECH_ABOVE_HZ = 200.0


@dataclass(frozen=True)
class Reason:
    rule: str
    text: str


@dataclass(frozen=True)
class Decision:
    level: Level
    reasons: tuple[Reason, ...]  # the rules that set the level


_OWN_STUDY = Reason("own-study", "Contributors see their own study whole.")
_NO_RULE = Reason("no-rule", "No rule covers this data type, so it is not released.")
_SPEECH = Reason(
    "motion-carries-speech",
    "Motion sampled above 200 Hz, or by a bone-conduction sensor, can carry speech. Its full rate "
    "goes only to those who may have this study's audio in full.",
)


def decide(rules: Sequence[Rule], facts: Facts) -> Decision:
    """All matching rules apply, the strictest wins, and without a grant there is nothing."""
    if facts.contributor:
        return Decision(Level.FULL, (_OWN_STUDY,))
    matching = sorted((rule for rule in rules if rule.matches(facts)), key=lambda rule: rule.id)
    if not any(rule.grants for rule in matching):
        return Decision(Level.NONE, (_NO_RULE,))
    level = min(rule.levels[facts.tier] for rule in matching)
    binding = (rule for rule in matching if rule.levels[facts.tier] == level)
    return Decision(level, tuple(Reason(rule.id, rule.reason) for rule in binding))


def decide_stream(
    rules: Sequence[Rule], facts: Facts, rate_hz: float, bone_conduction: bool
) -> Decision:
    """As `decide`, and motion that can carry speech also falls under the audio rules."""
    decision = decide(rules, facts)
    speech = facts.data_type == "motion" and (bone_conduction or rate_hz > SPEECH_ABOVE_HZ)
    if not speech or decision.level is not Level.FULL:
        return decision
    audio = decide(rules, replace(facts, data_type="audio"))
    return decision if audio.level is Level.FULL else Decision(Level.REDUCED, (_SPEECH,))


def decide_range(rules: Sequence[Rule], facts: Facts) -> tuple[Decision, Decision]:
    """The least and the most that an episode could get. It needs no look at the recordings."""
    edges = {
        limit
        for rule in rules
        for name, limit in rule.when.items()
        if name in ("episode_up_to_s", "episode_over_s")
    }
    decisions = [decide(rules, replace(facts, episode_s=s)) for s in sorted({*edges, math.inf})]
    return min(decisions, key=attrgetter("level")), max(decisions, key=attrgetter("level"))
