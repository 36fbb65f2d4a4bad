"""Lists a server's common labels, and reads or confirms a study's mapping to them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from collectors.connection import Connection
from ingest.common_labels.vocabulary import Entry


@dataclass(frozen=True)
class MappedLabels:
    common: dict[str, str]  # of each of the study's labels. Blank if it has none
    suggested: dict[str, str]  # not in force until confirmed


def get_vocabulary(connection: Connection) -> list[Entry]:
    return [
        Entry(each["name"], each["parent"], each["meaning"], tuple(each["synonyms"]))
        for each in connection.json("GET", "labels/")
    ]


def get_mapping(connection: Connection, slug: str) -> MappedLabels:
    return _mapped(connection.json("GET", f"studies/{slug}/common-labels/"))


def confirm_mapping(
    connection: Connection, slug: str, mapping: Mapping[str, str | None]
) -> MappedLabels:
    """Confirm these labels' common labels: blank for none, or None to take a choice back."""
    return _mapped(
        connection.json("POST", f"studies/{slug}/common-labels/", {"mapping": dict(mapping)})
    )


def _mapped(rows: Any) -> MappedLabels:
    return MappedLabels(
        {row["text"]: row["common"] for row in rows},
        {row["text"]: row["suggested"] for row in rows if row["suggested"]},
    )
