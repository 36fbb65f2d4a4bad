"""Reads and sets a contributor's own rules, and which labels and attributes are released."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from collectors.connection import Connection
from ingest.errors import InputError, quoted


@dataclass(frozen=True)
class Rules:
    text: str
    version: int
    elsewhere: tuple[str, ...] = ()  # the rules of other versions and studies that apply too


@dataclass(frozen=True)
class ReleasableNames:
    """A study's labels and attribute names, and which of them are released."""

    labels: dict[str, bool]  # whether each is released
    attributes: dict[str, bool]
    removed: dict[str, str]  # each direct identifier, with the reason


def get_rules(connection: Connection, slug: str) -> Rules:
    found = connection.json("GET", f"studies/{slug}/policy/")
    return Rules(found["rules"], found["version"], tuple(found["elsewhere"]))


def set_rules(connection: Connection, slug: str, text: str) -> Rules:
    saved = connection.json("PUT", f"studies/{slug}/policy/", {"rules": text})
    return Rules(saved["rules"], saved["version"], tuple(saved["elsewhere"]))


def get_releasable_names(connection: Connection, slug: str) -> ReleasableNames:
    return _wordings(connection.json("GET", f"studies/{slug}/wordings/"))


def confirm_releasable_names(
    connection: Connection, slug: str, withhold: Collection[str] = ()
) -> ReleasableNames:
    """Release every label and attribute, except direct identifiers and those in `withhold`."""
    found = get_releasable_names(connection, slug)
    if unknown := set(withhold) - {*found.labels, *found.attributes, *found.removed}:
        raise InputError(
            f"The study has no label or attribute {quoted(min(unknown))}, so nothing was "
            "confirmed. Spell it as the study's list does."
        )
    chosen = {
        "labels": [label for label in found.labels if label not in withhold],
        "attributes": [title for title in found.attributes if title not in withhold],
    }
    return _wordings(connection.json("PUT", f"studies/{slug}/wordings/", chosen))


def _wordings(data: Any) -> ReleasableNames:
    labels, attributes = (
        {each["text"]: each["goes_out"] for each in data[kind]} for kind in ("labels", "attributes")
    )
    return ReleasableNames(
        labels, attributes, {each["text"]: each["note"] for each in data["removed"]}
    )
