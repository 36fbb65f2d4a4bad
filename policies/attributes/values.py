"""One attribute of one participant, exact or generalized."""

import re
from dataclasses import dataclass

_MISSING = ("", "-", "?", "na", "n/a", "nan", "null", "#n/a")


@dataclass(frozen=True)
class Cell:
    text: str
    low: float | None = None  # a number has both ends equal; a range runs up to just below `high`
    high: float | None = None


BLANK, HIDDEN = Cell(""), Cell("*")


def is_missing(text: str) -> bool:
    return text.strip().casefold() in _MISSING


def parse_number(text: str) -> float | None:
    """Parse a number, or return None, as also for 10,500, whose comma is ambiguous."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text.strip()):
        return None
    if re.fullmatch(r"[-+]?(\d{1,15}([.,]\d*)?|[.,]\d+)", text := text.strip(), re.ASCII):
        return float(text.replace(",", "."))
    return None


def exact_cell(text: str) -> Cell:
    if is_missing(text):
        return BLANK
    return Cell(text.strip(), parse_number(text), parse_number(text))
