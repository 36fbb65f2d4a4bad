"""Times as label files write them, and the check that a span's times make sense."""

import re

from ingest.errors import InputError, Problem
from ingest.recording import Span

MAX_SECONDS = 1e8  # three years: anything later is a date, and no time within a recording
NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
STOPWATCH = r"(?:\d{1,4}:)?\d{1,4}:\d\d(?:[.,]\d+)?"


def seconds(text: str) -> float:
    """Read `12.5`, `12,5` or `00:00:12.500`."""
    parts = reversed(text.replace(",", ".").split(":"))
    return float(sum(float(part) * 60**place for place, part in enumerate(parts)))


def is_time(text: str) -> bool:
    return len(text) < 40 and re.fullmatch(f"{NUMBER}|{STOPWATCH}", text) is not None


def checked_span(start_s: float, end_s: float, label: str, line: int | None = None) -> Span:
    if not -MAX_SECONDS < start_s <= end_s < MAX_SECONDS:
        message = (
            f"a span runs from {start_s:g} s to {end_s:g} s. Give seconds from the first sample, "
            "with the end at or after the start."
        )
        raise InputError(Problem(message, line=line))
    return Span(start_s, end_s, label)
