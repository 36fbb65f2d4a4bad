"""The range of access that someone could get to a data type, from public facts alone."""

from dataclasses import dataclass

from policies.access_levels import Level, Tier
from policies.access_remedies import Remedy
from policies.decision_text import decision_level, describe_decision
from policies.engine import Decision


@dataclass(frozen=True)
class AccessRange:
    """The least and the most that someone could get of a data type, whatever its episodes."""

    data_type: str
    least: Decision
    most: Decision
    remedies: tuple[Remedy, ...]

    @property
    def level(self) -> Level:
        return decision_level(self.data_type, self.most)

    @property
    def form(self) -> str:
        return describe_decision(self.data_type, self.most)

    @property
    def withheld(self) -> list[str]:
        return sorted(self.most.dropped) if self.most.level > Level.AGGREGATE else []

    @property
    def reason_texts(self) -> list[str]:
        return list(dict.fromkeys(r.text for r in (*self.most.reasons, *self.least.reasons)))


@dataclass(frozen=True)
class TierAccess(AccessRange):
    """A cell of the public table of who gets what, before any agreement is accepted."""

    tier: Tier
    at_best: Decision  # with every agreement accepted, and from the most favoured institution
