"""Gives labels that differ only in case or Unicode form one spelling."""

import unicodedata
from collections import Counter
from collections.abc import Iterable


def label_key(label: str) -> str:
    """Return what all spellings of a label have in common."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", label).casefold())


class Spellings:
    """The spelling of each label met so far. Once chosen, it stays."""

    def __init__(self, labels: Iterable[str] = ()) -> None:
        self._chosen: dict[str, str] = {}
        self.add(labels)

    def add(self, labels: Iterable[str]) -> None:
        """Choose the commonest spelling of each new label. On a tie, lower case wins."""
        counts = Counter(unicodedata.normalize("NFC", label) for label in labels)
        for label in sorted(counts, key=lambda label: (counts[label], label), reverse=True):
            self._chosen.setdefault(label_key(label), label)

    def __getitem__(self, label: str) -> str:
        return self._chosen.get(label_key(label), label)
