"""Finds the common label of each of a study's own. It does not decide which are released."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from ingest.common_labels.vocabulary import Vocabulary, lineage
from ingest.study.labels.spelling import label_key

Choices = dict[str, list[str | None]]  # as in `PolicySettings.common_labels`


@dataclass(frozen=True)
class LabelMapping:
    """What the contributor confirmed, in study.toml or on the server, and else the vocabulary.

    Of the first two, the later holds: a choice on the server ends when study.toml's entry changes.
    """

    vocabulary: Vocabulary
    stated: Mapping[str, str]  # in study.toml
    chosen: Choices
    fingerprint: Callable[[str, str], str]

    def common_label(self, label: str) -> str:
        confirmed = self.confirmed(label)
        return self.vocabulary.find(label if confirmed is None else confirmed)

    def lineage(self, label: str) -> list[str]:
        """List the label's common label, and all that this is a kind of."""
        return lineage(self.common_label(label), self.vocabulary.parents)

    def confirmed(self, label: str) -> str | None:
        """Return the contributor's choice: blank for no common label, None if they made none."""
        chosen = self.chosen_here(label)
        return self._stated.get(label_key(label)) if chosen is None else chosen

    def chosen_here(self, label: str) -> str | None:
        if self.chosen and (choice := self.chosen.get(self._lookup(label))):
            common, stated = choice
            return common if stated == self._stated.get(label_key(label)) else None
        return None

    def choosing(self, changes: Mapping[str, str | None]) -> Choices:
        """Return the choices with these changes. None takes a choice back."""
        choices = dict(self.chosen)
        for label, common in changes.items():
            if common is None:
                choices.pop(self._lookup(label), None)
            else:
                choices[self._lookup(label)] = [common, self._stated.get(label_key(label))]
        return choices

    @cached_property
    def _stated(self) -> dict[str, str]:
        return {label_key(own): common for own, common in self.stated.items()}

    def _lookup(self, label: str) -> str:
        return self.fingerprint("mapped label", label_key(label))
