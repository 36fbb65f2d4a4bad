"""Guesses common labels. A guess is never applied until the contributor confirms it."""

import difflib
import re
from collections.abc import Collection, Iterable

from ingest.common_labels.vocabulary import Vocabulary, is_class, lineage, lookup_key
from ingest.errors import quoted
from ingest.study.labels.spelling import label_key

# With one of these, a label is the absence of what it names, a mixture, or a change between two.
_NOT_THE_SAME = frozenset(
    """
    no non not never without except other fake imagined nicht kein ohne pas sans sin
    and or while then to vs before after pre post stop stopped end transition
    """.split()  # noqa: SIM905
)
_NOT_THE_SAME_SIGN = re.compile(r"[&+>!¬]|n['’]t|\bw/o\b")
_MAX_WORDS = 8  # more is a sentence
_MIN_TYPO_LENGTH, _TYPO_SIMILARITY = 5, 0.82


def suggest(label: str, vocabulary: Vocabulary) -> str:
    """Return the one common label that this probably means, or ""."""
    if exact := vocabulary.find(label):
        return exact
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    words = re.findall(r"[^\W\d_]+", label_key(spaced))
    if len(words) > _MAX_WORDS or not all(map(is_class, words)):
        return ""
    if _NOT_THE_SAME.intersection(words) or _NOT_THE_SAME_SIGN.search(label):
        return ""
    found = _labels_named(words, vocabulary) or {_misspelt("".join(words), vocabulary)}
    # In "exercise squat", the most exact one stands for both.
    return next((name for name in found if found <= set(lineage(name, vocabulary.parents))), "")


def suggest_mapping(
    labels: Iterable[str], confirmed: Collection[str], vocabulary: Vocabulary
) -> dict[str, str]:
    """Suggest a common label for each label that is neither confirmed nor in the vocabulary."""
    settled = set(map(label_key, confirmed))
    open_labels = (x for x in labels if label_key(x) not in settled and not vocabulary.find(x))
    return {label: name for label in sorted(open_labels) if (name := suggest(label, vocabulary))}


def unknown_label(name: str, vocabulary: Vocabulary) -> str:
    """Say that `name` is no common label, and which are nearest."""
    close = difflib.get_close_matches(lookup_key(name), vocabulary.names, 6)
    guesses = [suggest(name, vocabulary), *(vocabulary.names[key] for key in close)]
    nearest = list(dict.fromkeys(filter(None, guesses)))[:3]
    hint = f" Nearest: {', '.join(nearest)}." if nearest else ""
    return f"{quoted(name)} is no common label.{hint} `earshare labels` lists them all."


def _labels_named(words: list[str], vocabulary: Vocabulary) -> set[str]:
    """Find the common labels among the words, taking the longest phrase at each place."""
    found, start = set(), 0
    while start < len(words):
        ends = range(len(words), start, -1)
        end = next((e for e in ends if "".join(words[start:e]) in vocabulary.names), start + 1)
        phrase = "".join(words[start:end])
        found.add(vocabulary.names.get(phrase) or _misspelt(phrase, vocabulary))
        start = end
    return found - {""}


def _misspelt(key: str, vocabulary: Vocabulary) -> str:
    if len(key) < _MIN_TYPO_LENGTH:
        return ""
    # The first letter must agree, or "nonwalking" and "stalking" would be typos.
    alike = [name for name in vocabulary.names if name[0] == key[0]]
    close = difflib.get_close_matches(key, alike, 1, _TYPO_SIMILARITY)
    return vocabulary.names[close[0]] if close else ""
