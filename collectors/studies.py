"""A study as the catalogue describes it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

from collectors.connection import Connection, Rejected
from ingest.errors import quoted


@dataclass(frozen=True)
class Study:
    """A catalogue entry. `details` is all of it, as the API's `Study` schema describes it."""

    slug: str
    title: str
    description: str = field(repr=False)
    authors: tuple[str, ...]
    license: str
    environment: str
    consent: str
    device: str
    placement: str
    simulated: bool
    participants: int
    sensors: tuple[str, ...]
    epsilon: float  # the whole privacy budget
    published_at: datetime | None  # None: a draft
    details: Mapping[str, Any] = field(repr=False, compare=False)

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> Self:
        plain = ("slug", "title", "description", "license", "environment", "consent", "device")
        more = ("placement", "simulated", "participants", "epsilon")
        return cls(
            **{name: entry[name] for name in (*plain, *more)},
            authors=tuple(entry["authors"]),
            sensors=tuple(entry["sensors"]),
            published_at=entry["published_at"] and datetime.fromisoformat(entry["published_at"]),
            details=entry,
        )


def find_study(connection: Connection, slug: str) -> Study:
    if not re.fullmatch(r"[\w-]+", slug, re.ASCII):  # anything else would name another route
        raise Rejected(f"{quoted(slug)} is not a study's slug. Search the catalogue for it.")
    return Study.from_entry(connection.json("GET", f"studies/{slug}/"))
