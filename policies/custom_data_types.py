"""The policy that a moderator writes for a new data type."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from ingest.errors import InputError, quoted
from ingest.stream_kinds import Kind
from ingest.study.manifest import Environment
from policies.access_levels import AIR, BUILT_IN_TYPES, UNKNOWN_TYPE
from policies.rules import Rule, rules_from

# Location's redactions need coordinates, and attributes are not signals.
MAPPABLE_TYPES = ("motion", "audio", "physiology", AIR)
# Moderators could add a type called `air` before it was built in. Its rules hold beside the others.
_RESERVED_TYPES = {*BUILT_IN_TYPES, UNKNOWN_TYPE} - {AIR}
_NAME = re.compile(r"[a-z][a-z0-9_]{0,39}")
_RESERVED_NAME = re.compile(rf"participants|({'|'.join(Kind)})(_left|_right)?(_bone)?(_\d+)?")


@dataclass(frozen=True)
class TypePolicy:
    name: str
    reason: str
    in_lab: Mapping[str, str]  # a level for each tier
    elsewhere: Mapping[str, str]
    reduced_rate_hz: float

    def rules(self) -> tuple[Rule, ...]:
        """Build rules that grant only this type, so platform and contributor caps still hold."""
        if not _NAME.fullmatch(self.name) or self.name in _RESERVED_TYPES:
            raise InputError(
                f"A new data type cannot be called {quoted(self.name)}. Use up to 40 lowercase "
                "letters, digits and underscores, and no built-in type's name."
            )
        others = [place.value for place in Environment if place is not Environment.LAB]
        cases = (("lab", ["lab"], self.in_lab), ("outside-lab", others, self.elsewhere))
        entries = [
            {
                "id": f"{self.name}-{suffix}",
                "when": {"data_type": self.name, "environment": places},
                "grant": levels,
                "transform": {"reduced_rate_hz": self.reduced_rate_hz},
                "reason": self.reason,
            }
            for suffix, places, levels in cases
        ]
        return rules_from(entries, self.name)


def suggest_column_name(title: str) -> str:
    name = re.sub(r"^[^a-z]+", "", "_".join(re.findall(r"[a-z0-9]+", title.casefold())))
    return f"{name}_column" if _RESERVED_NAME.fullmatch(name) else name[:40] or "column"


def check_column_name(name: str) -> None:
    if not _NAME.fullmatch(name) or _RESERVED_NAME.fullmatch(name):
        raise InputError(
            f"A column cannot be released as {quoted(name)}. Use up to 40 lowercase letters, "
            "digits and underscores, and no standard stream's name."
        )
