"""Finds the table among a file's first rows: titles, header, a row of units, then data."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ingest.tables.table import MISSING
from ingest.units import QUANTITIES, find_unit

COMMENT_MARKS = ("#", "%", "//")
_VALUE = re.compile(
    r"'?[+\-−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)(e[+\-−]?\d+)?"  # a number
    r"|\d{1,4}[-/.:]\d{1,2}([-/.:][\d\-/.:,+ TZ]*)?(\s?[AP]M|\s?UTC|\s?GMT)?",  # a date or a time
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Shape:
    names: tuple[str, ...]
    header_row: int  # the first row that is part of the table
    data_row: int
    width: int


def is_value(cell: str) -> bool:
    return len(cell) < 400 and _VALUE.fullmatch(cell) is not None


def is_comment(row: Sequence[str]) -> bool:
    return bool(row) and row[0].startswith(COMMENT_MARKS) and row[0].casefold() != "#n/a"


def filled_width(row: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def find_samples(rows: Sequence[Sequence[str]]) -> Shape | None:
    """The shape of a table of samples: its data starts where rows begin to look like the rest."""
    numeric = {
        index: values
        for index, row in enumerate(rows)
        if not is_comment(row) and (values := sum(map(is_value, row)))
    }
    if not numeric:
        return None
    widths = Counter(len(rows[index]) for index in numeric)
    width = max(widths, key=lambda w: (widths[w] * min(w, 3), w))
    body = [rows[index] for index in numeric if len(rows[index]) == width]
    holds_values = [
        2 * sum(is_value(row[column]) for row in body)
        > sum(row[column].casefold() not in MISSING for row in body)
        for column in range(width)
    ]

    def is_data(row: Sequence[str]) -> bool:
        cells = [c for c, numbers in zip(row, holds_values, strict=False) if numbers]
        values = sum(map(is_value, cells))
        words = sum(c.casefold() not in MISSING for c in cells) - values
        return values > words and (values > 1 or sum(holds_values) <= 2)

    first = next((i for i in numeric if is_data(rows[i])), None)
    if first is None:
        return None
    needed = max(filled_width(row) for row in body)
    above = [index for index in range(first) if any(rows[index])]
    # "Sampling rate, 50" and the like: rows of words and values above a real header.
    for index in range(first, min(len(rows) - 1, first + 30)):
        if not any(map(is_value, rows[index])) and _names_columns(rows[index], needed, width):
            if not any(_names_columns(rows[i], needed, width) for i in above) and not any(
                filled_width(rows[i]) >= needed for i in range(first, index)
            ):
                above = [index]
                first = next((i for i in numeric if i > index), first)
            break

    headers = [i for i in above if i < first and _names_columns(rows[i], needed, width)]
    plain = [index for index in headers if not is_comment(rows[index])]
    if not headers:
        return Shape((), first, first, width)
    header = (plain or headers)[-1]
    names = [cell.lstrip("#%/ ") if at == 0 else cell for at, cell in enumerate(rows[header])]
    data_row = header + 1
    if len(plain) > 1 and _is_unit_row(names):
        header, units = plain[-2], [cell.strip("()[]") for cell in names]
        units += [""] * len(rows[header])
        names = [f"{n} ({u})" if u else n for n, u in zip(rows[header], units, strict=False)]
    elif data_row < first and _is_unit_row(rows[data_row]):
        units = [cell.strip("()[]") for cell in rows[data_row]] + [""] * len(names)
        names = [f"{n} ({u})" if u else n for n, u in zip(names, units, strict=False)]
        data_row += 1
    return Shape(tuple(names), header, data_row, max(len(names), width))


def _names_columns(row: Sequence[str], needed: int, width: int) -> bool:
    words = sum(bool(cell) and not is_value(cell) for cell in row)
    return len(row) >= min(needed, width) - 1 and (2 * words > needed or words >= 3)


def _is_unit_row(row: Sequence[str]) -> bool:
    cells = [cell.strip("()[]") for cell in row if cell]
    units = sum(any(find_unit(quantity, cell) for quantity in QUANTITIES) for cell in cells)
    return 2 * units > len(cells)


def find_records(rows: Sequence[Sequence[str]], known: Collection[str]) -> Shape | None:
    """The shape of a side table, whose header is the first row with one of the `known` names."""
    for index, row in enumerate(rows):
        if any(plain_name(cell) in known for cell in row):
            return Shape(tuple(row), index, index + 1, len(row))
    return None


def plain_name(name: str) -> str:
    """A column name without case, spaces or punctuation: `Start (s)` becomes `starts`."""
    return re.sub(r"[\W_]+", "", name.casefold())
