"""The range of access that someone could get to a data type, from public facts alone."""

from dataclasses import dataclass

from policies.describing import describe, level_of
from policies.engine import Decision
from policies.levels import Level, Tier
from policies.remedies import Remedy


@dataclass(frozen=True)
class Prospect:
    """The least and the most that someone could get of a data type, whatever its episodes."""

    data_type: str
    least: Decision
    most: Decision
    remedies: tuple[Remedy, ...]

    @property
    def level(self) -> Level:
        return level_of(self.data_type, self.most)

    @property
    def form(self) -> str:
        return describe(self.data_type, self.most)

    @property
    def withheld(self) -> list[str]:
        return sorted(self.most.dropped) if self.most.level > Level.AGGREGATE else []

    @property
    def reason_texts(self) -> list[str]:
        return list(dict.fromkeys(r.text for r in (*self.most.reasons, *self.least.reasons)))


@dataclass(frozen=True)
class TierAccess(Prospect):
    """A cell of the public table of who gets what, before any agreement is accepted."""

    tier: Tier
    at_best: Decision  # with every agreement accepted, and from the most favoured institution
