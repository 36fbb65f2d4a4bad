"""Reads Praat's TextGrid files, in the long and the short form.

Both forms are the same sequence of numbers and quoted texts, and the long one adds words between
them. praatio is not used: it drops minus signs, and takes a file that is cut short as whole.
"""

import re

from ingest.errors import InputError, Problem
from ingest.recording import Span
from ingest.study.labels.times import NUMBER, checked_span, seconds

_TOKEN = re.compile(r'"(?P<text>(?:[^"]|"")*+)"|![^\n]*|\[[^\[\]\n]*\]|(?P<word>[^\s="\[]+)')


def recognizes(text: str) -> bool:
    return "ooTextFile" in text[:100] and '"TextGrid"' in text[:200]


def read(text: str) -> list[Span]:
    """Return the labelled intervals and points of every tier. Blank intervals are pauses."""
    values = _Values(text)
    values.text(), values.text(), values.number(), values.number()
    spans = []
    for _ in range(values.count() if "<absent>" not in text[:300] else 0):
        has_intervals = values.text() == "IntervalTier"
        tier = values.text()
        values.number(), values.number()
        for _ in range(values.count()):
            start_s = values.number()
            end_s = values.number() if has_intervals else start_s
            if label := values.text() or ("" if has_intervals else tier):
                spans.append(checked_span(start_s, end_s, label))
    values.finish()
    return spans


class _Values:
    """The file's numbers and texts, in order."""

    def __init__(self, text: str) -> None:
        self._text, self._position = text, 0
        self._tokens = (
            token
            for token in _TOKEN.finditer(text)
            if token["text"] is not None or re.fullmatch(NUMBER, token["word"] or "")
        )

    def text(self) -> str:
        return self._next("text").replace('""', '"').strip()

    def number(self) -> float:
        return seconds(self._next("word"))

    def count(self) -> int:
        if not (word := self._next("word")).isdecimal() or len(word) > 9:
            raise self._damaged()
        return int(word)

    def finish(self) -> None:
        if next(self._tokens, None):
            raise self._damaged()

    def _next(self, kind: str) -> str:
        token = next(self._tokens, None)
        if token is None or token[kind] is None:
            raise self._damaged()
        self._position = token.end()
        return token[kind]

    def _damaged(self) -> InputError:
        message = "the TextGrid is damaged or cut short here. Save it from Praat again, as text."
        return InputError(Problem(message, line=self._text.count("\n", 0, self._position) + 1))
