"""The vocabulary of common labels, with their synonyms and parents."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from ingest.study.labels.spelling import label_key

# Labels that mark no gesture or activity. Learners and scores leave their time out altogether.
_NOT_A_CLASS = re.compile(r"(recording)?(cut|ignored?|invalid|discard(ed)?|artifact|artefact)")


@dataclass(frozen=True)
class Vocabulary:
    parents: Mapping[str, str]  # of every common label. Blank at the top
    names: Mapping[str, str]  # the common label for the `lookup_key` of each name and synonym

    def find(self, label: str) -> str:
        """Return the common label that this is a name of, or ""."""
        return self.names.get(lookup_key(label), "")


@cache
def built_in_vocabulary() -> Vocabulary:
    entries = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))
    return Vocabulary(
        {name: entry.get("parent", "") for name, entry in entries.items()},
        {
            lookup_key(each): name
            for name, entry in entries.items()
            for each in (name, *entry.get("synonyms", ()))
        },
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
