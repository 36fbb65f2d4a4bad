"""What a requester could do to get more. Each step is tried on the engine, so none is a guess."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

from policies.access_levels import Level, Tier
from policies.decision_text import decision_level, describe_decision
from policies.engine import Decision, decide
from policies.request_facts import RequestFacts
from policies.rules import Rule


class Step(StrEnum):
    VERIFY = "verify"
    PROPOSE = "propose"
    AGREE = "agree"
    LEAVE_OUT = "leave_out"


@dataclass(frozen=True)
class Remedy:
    step: Step
    subject: str  # the agreement or the data type
    level: Level  # what it leads to
    enough: bool  # False: only together with other steps

    @property
    def text(self) -> str:
        action = {
            Step.VERIFY: "Have a moderator verify your affiliation and country",
            Step.PROPOSE: "Send the contributor a proposal, and have it approved",
            Step.AGREE: f"Accept the agreement {self.subject}",
            Step.LEAVE_OUT: f"Leave {self.subject} out of this request",
        }[self.step]
        together = "" if self.enough else ", together with the other steps,"
        return f"{action}{together} to get more ({self.level})."


def find_remedies(
    rules: Sequence[Rule], facts: RequestFacts, asked_with: frozenset[str] = frozenset()
) -> tuple[Remedy, ...]:
    """Find steps to more access. `asked_with` is the part of `facts.has` not yet received."""
    steps: dict[tuple[Step, str], Callable[[RequestFacts], RequestFacts]] = {
        (Step.VERIFY, ""): _after_verifying
    }
    steps[Step.PROPOSE, ""] = lambda case: replace(case, tier=Tier.APPROVED)
    named = {name for rule in rules for name in rule.when.get("lacks_agreement", ())}
    for name in sorted(named - facts.agreements):
        steps[Step.AGREE, name] = partial(_after_agreeing, name)
    for data_type in sorted(asked_with - {facts.data_type}):
        steps[Step.LEAVE_OUT, data_type] = partial(_after_leaving_out, data_type)

    def after(taken: Iterable[tuple[Step, str]]) -> Decision:
        case = facts
        for step in taken:
            case = steps[step](case)
        return decide(rules, case)

    def gains(before: Decision, then: Decision) -> bool:
        """Return whether access improves. A higher level with the same form is no gain."""
        forms = {
            (describe_decision(facts.data_type, each), each.dropped) for each in (before, then)
        }
        return len(forms) > 1 and not before.gives_as_much_as(then)

    now, best = after([]), after(steps)
    remedies = []
    for step in steps:
        if gains(now, alone := after([step])):
            remedies.append(Remedy(*step, decision_level(facts.data_type, alone), enough=True))
        elif gains(after(steps.keys() - {step}), best):
            remedies.append(Remedy(*step, decision_level(facts.data_type, best), enough=False))
    return tuple(remedies)


def _after_verifying(facts: RequestFacts) -> RequestFacts:
    """Return the facts once verified. An unconfirmed country may turn out to be listed."""
    listed = facts.country_listed or facts.country is None
    return replace(facts, tier=max(facts.tier, Tier.VERIFIED), country_listed=listed)


def _after_agreeing(name: str, facts: RequestFacts) -> RequestFacts:
    return replace(facts, agreements=facts.agreements | {name})


def _after_leaving_out(data_type: str, facts: RequestFacts) -> RequestFacts:
    return replace(facts, has=facts.has - {data_type})
