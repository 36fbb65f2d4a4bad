"""Checks a label that a moderator adds to the vocabulary."""

import re
from collections.abc import Iterator

from ingest.common_labels.suggestions import unknown_label
from ingest.common_labels.vocabulary import (
    Entry,
    Vocabulary,
    built_in_vocabulary,
    is_class,
    lineage,
    lookup_key,
)
from ingest.errors import InputError, quoted

MAX_NAME_LENGTH, MAX_MEANING_LENGTH, MAX_SYNONYMS = 40, 200, 50
_NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")


def check_addition(entry: Entry, vocabulary: Vocabulary) -> None:
    """Raise `InputError` unless `entry` can be added, or replace the addition of its name."""
    if problems := [*_form_problems(entry), *_clashes(entry, vocabulary)]:
        raise InputError(*problems)


def _form_problems(entry: Entry) -> Iterator[str]:
    if not _NAME.fullmatch(entry.name) or len(entry.name) > MAX_NAME_LENGTH:
        yield (
            f"{quoted(entry.name)} cannot name a common label. Use up to {MAX_NAME_LENGTH} "
            "lower-case letters, digits and underscores, as in nordic_walking."
        )
    if len(entry.meaning) > MAX_MEANING_LENGTH or not entry.meaning.isprintable():
        yield f"The meaning must be one line of up to {MAX_MEANING_LENGTH} characters."
    if len(entry.synonyms) > MAX_SYNONYMS:
        yield f"Give up to {MAX_SYNONYMS} synonyms."
    for synonym in entry.synonyms:
        if not (lookup_key(synonym) and synonym.isprintable() and len(synonym) <= MAX_NAME_LENGTH):
            yield f"{quoted(synonym)} cannot be a synonym. Use 1 to {MAX_NAME_LENGTH} characters."


def _clashes(entry: Entry, vocabulary: Vocabulary) -> Iterator[str]:
    for text in (entry.name, *entry.synonyms):
        if (taken := vocabulary.find(text)) not in ("", entry.name):
            yield f"{quoted(text)} already means {taken}. Choose another word."
        elif not is_class(text):
            yield f"{quoted(text)} marks time that is left out of training. Choose another word."
    if built_in := built_in_vocabulary().entries.get(entry.name):
        if entry.parent not in ("", built_in.parent) or entry.meaning not in ("", built_in.meaning):
            yield f"{entry.name} is built in, so its parent and meaning stay. Add only synonyms."
    elif entry.name in (entry.parent, *lineage(entry.parent, vocabulary.parents)):
        yield f"{entry.name} would be a kind of itself. Choose another parent."
    elif entry.parent and entry.parent not in vocabulary.parents:
        yield f"The parent {unknown_label(entry.parent, vocabulary)}"
