"""The exact form in which something is released."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

from ingest.stream_kinds import Kind
from policies.access_levels import Level

NO_LIMIT_HZ = 1e9


@dataclass(frozen=True)
class RedactionSettings:
    """The settings of the transforms. The defaults are the loosest that a rule can have."""

    max_rate_hz: float = NO_LIMIT_HZ
    reduced_rate_hz: float = NO_LIMIT_HZ  # what `reduced` means for a type that moderators added
    coordinate_decimals: int = 2
    trim_m: float = 200.0
    group_size: int = 5
    rounded: bool = False  # reduced motion is rounded as reduced audio is: for bone conduction
    vertical_only: bool = False  # of all motion, only the slow vertical acceleration

    def __and__(self, other: Self) -> Self:
        """Combine two sets of settings, taking the stricter value of each."""
        return type(self)(
            min(self.max_rate_hz, other.max_rate_hz),
            min(self.reduced_rate_hz, other.reduced_rate_hz),
            min(self.coordinate_decimals, other.coordinate_decimals),
            max(self.trim_m, other.trim_m),
            max(self.group_size, other.group_size),
            self.rounded or other.rounded,
            self.vertical_only or other.vertical_only,
        )

    def at_least_as_loose_as(self, other: Self) -> bool:
        return self & other == other


DEFAULT_SETTINGS = RedactionSettings()


@dataclass(frozen=True)
class ReleaseForm:
    """One stream, reviewed column or participants table, as one requester gets it."""

    name: str
    data_type: str
    level: Level
    channels: tuple[str, ...]  # those that no rule drops
    settings: RedactionSettings = DEFAULT_SETTINGS
    kind: Kind | None = None  # of a stream

    @property
    def is_vertical_only(self) -> bool:
        return self.settings.vertical_only and self.data_type == "motion"

    def covers(self, other: Self) -> bool:
        """Return whether someone who may have this form may have the other too."""
        return (
            (self.name, self.data_type) == (other.name, other.data_type)
            and self.level >= other.level
            and set(self.channels) >= set(other.channels)
            and self.settings.at_least_as_loose_as(other.settings)
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"level": str(self.level)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        level, settings = Level.named(data["level"]), RedactionSettings(**data["settings"])
        channels, kind = tuple(data["channels"]), data["kind"] and Kind(data["kind"])
        return cls(data["name"], data["data_type"], level, channels, settings, kind)
