"""Tiers of requesters, levels of access, and the data types that rules speak of."""

from enum import IntEnum
from typing import Self

from ingest.stream_kinds import Kind

UNKNOWN_TYPE = "unknown"
PARTICIPANTS = "participants"
AIR = "air"
BUILT_IN_TYPES = ("motion", "audio", "physiology", "location", AIR, PARTICIPANTS)
DATA_TYPES = {kind: kind.spec.data_type for kind in Kind}


class _Ranked(IntEnum):
    """Compared by rank, and written and stored by name."""

    def __str__(self) -> str:
        return self.name.lower()

    @classmethod
    def named(cls, name: str) -> Self:
        for member in cls:
            if str(member) == name:
                return member
        raise ValueError(f"{name!r} is not one of: {', '.join(map(str, cls))}")


class Tier(_Ranked):
    VISITOR = 0
    MEMBER = 1
    VERIFIED = 2
    APPROVED = 3


ACCOUNT_TIERS = (Tier.MEMBER, Tier.VERIFIED, Tier.APPROVED)


class Level(_Ranked):
    NONE = 0
    AGGREGATE = 1
    FEATURES = 2
    REDUCED = 3
    FULL = 4
