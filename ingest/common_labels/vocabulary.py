"""The vocabulary of common labels, with their synonyms and parents."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files

from ingest.study.labels.spelling import label_key

# Labels that mark no gesture or activity. Learners and scores leave their time out altogether.
_NOT_A_CLASS = re.compile(r"(recording)?(cut|ignored?|invalid|discard(ed)?|artifact|artefact)")


@dataclass(frozen=True)
class Entry:
    """One common label."""

    name: str
    parent: str = ""
    meaning: str = ""
    synonyms: tuple[str, ...] = ()


@dataclass(frozen=True)
class Vocabulary:
    parents: Mapping[str, str]  # of every common label. Blank at the top
    names: Mapping[str, str]  # the common label for the `lookup_key` of each name and synonym
    entries: Mapping[str, Entry] = field(default_factory=dict)

    def find(self, label: str) -> str:
        """Return the common label that this is a name of, or ""."""
        return self.names.get(lookup_key(label), "")

    def under(self, common: str) -> set[str]:
        """Return a common label and all that are kinds of it."""
        return {name for name in self.parents if common in lineage(name, self.parents)}

    def in_order(self) -> list[Entry]:
        """List the entries, each followed by its children."""
        place = {name: number for number, name in enumerate(self.entries)}
        return sorted(
            self.entries.values(),
            key=lambda entry: [place[name] for name in lineage(entry.name, self.parents)[::-1]],
        )

    def extended(self, additions: Iterable[Entry]) -> "Vocabulary":
        """Add labels, or synonyms for known ones. A name that is already taken keeps its meaning.

        So a server's additions still load after an upgrade has built some of them in.
        """
        names, entries = dict(self.names), dict(self.entries)
        for added in additions:
            name = names.setdefault(lookup_key(added.name), added.name)
            entry = entries.get(name, replace(added, synonyms=()))
            free = {lookup_key(s): s for s in added.synonyms if lookup_key(s) not in names}
            names |= dict.fromkeys(free, name)
            entries[name] = replace(entry, synonyms=(*entry.synonyms, *free.values()))
        parents = {name: names.get(lookup_key(e.parent), "") for name, e in entries.items()}
        entries = {name: replace(entry, parent=parents[name]) for name, entry in entries.items()}
        return Vocabulary(parents, names, entries)


@cache
def built_in_vocabulary() -> Vocabulary:
    tables = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))
    return Vocabulary({}, {}).extended(
        Entry(name, table.get("parent", ""), table["meaning"], tuple(table.get("synonyms", ())))
        for name, table in tables.items()
    )


def lineage(common: str, parents: Mapping[str, str]) -> list[str]:
    """List a common label, then its parent, and so on upwards."""
    found: list[str] = []
    while common and common not in found:
        found.append(common)
        common = parents.get(common, "")
    return found


def lookup_key(label: str) -> str:
    return re.sub(r"[\s_-]", "", label_key(label))


def is_class(label: str) -> bool:
    return not _NOT_A_CLASS.fullmatch(lookup_key(label))
