"""Reads Audacity's label tracks: a start, an end and a label on each line, between tabs."""

import re

from ingest.errors import InputError, Problem
from ingest.recording import Span
from ingest.study.labels.times import NUMBER, checked_span, seconds

UNNAMED = "event"
_ROW = re.compile(rf"({NUMBER})\t({NUMBER})(?:\t([^\t]*))?\t*")


def recognizes(text: str) -> bool:
    return _ROW.fullmatch(text.lstrip("\n").partition("\n")[0][:1000]) is not None


def read(text: str) -> list[Span]:
    spans = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.startswith("\\"):  # the frequencies of the label above
            continue
        if not (row := _ROW.fullmatch(line)):
            message = "this is not a start, an end and a label between tabs. Correct the line."
            raise InputError(Problem(message, line=number))
        label = (row[3] or "").strip() or UNNAMED
        spans.append(checked_span(seconds(row[1]), seconds(row[2]), label, number))
    return spans
