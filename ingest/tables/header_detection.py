"""Finds the table among a file's first rows: titles, header, a row of units, then data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ingest.tables.column_names import AXIS, UNKNOWN, VALUE, parse_column_name, sensor_mentioned_in
from ingest.tables.table import MISSING
from ingest.units import QUANTITIES, find_unit

COMMENT_MARKS = ("#", "%", "//")
_NAMES_FOLLOW = re.compile(r"(?i)^(columns?|fields?|format|header|labels?|channels?)\s*[:=]+\s*")
_VALUE = re.compile(
    r"'?[+\-−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)(e[+\-−]?\d+)?"  # a number
    r"|\d{1,4}[-/.:]\d{1,2}([-/.:][\d\-/.:,+ TZ]*)?(\s?[AP]M|\s?UTC|\s?GMT)?",  # a date or a time
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TableShape:
    names: tuple[str, ...]
    header_row: int  # the first row that is part of the table
    data_row: int
    width: int


def is_value(cell: str) -> bool:
    return len(cell) < 400 and _VALUE.fullmatch(cell) is not None


def is_comment(row: Sequence[str]) -> bool:
    """Detect a comment row. A row of values is not one, even if it starts with `#REF!`."""
    marked = bool(row) and row[0].startswith(COMMENT_MARKS)
    values = sum(map(is_value, row[1:])) if marked else 0
    return marked and not (values > 1 and 2 * values >= sum(map(bool, row)))


def filled_width(row: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def find_sample_table(rows: Sequence[Sequence[str]]) -> TableShape | None:
    """Locate a table of samples. Its data starts where rows begin to look like the rest."""
    numeric = {
        index: values
        for index, row in enumerate(rows)
        if not is_comment(row) and (values := sum(map(is_value, row)))
    }
    top = _second_header(rows, numeric)
    numeric = {index: values for index, values in numeric.items() if index > top or not top}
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
    # Short rows such as "50, Hz" above the header can look like data. The first full row cannot.
    full = next((i for i in numeric if i >= first and filled_width(rows[i]) >= needed), first)
    candidates = [i for i in range(top, first) if _could_be_header(rows[i], needed, width)] or [
        i
        for i in range(first, full)
        if i not in numeric and _could_be_header(rows[i], needed, width)
    ]
    if not candidates:
        return TableShape((), first, first, width)
    plain = [index for index in candidates if not is_comment(rows[index])]
    # Of several rows of words, the names are in the one that means most; another may hold units.
    header = max((plain or candidates)[-4:], key=lambda i: (_header_score(rows[i]), i))
    names = [cell.lstrip("#%/ ") if at == 0 else cell for at, cell in enumerate(rows[header])]
    if not names[0] and is_comment(rows[header]) and len(names) > width:
        del names[0]  # "# time x y z"
    names[:1] = [_NAMES_FOLLOW.sub("", name) for name in names[:1]]
    if header and not is_comment(rows[header - 1]):
        names = _with_group_names(names, rows[header - 1])
    if len(names) + 1 == needed and _is_row_numbers([row[0] for row in body]):
        names.insert(0, "")  # R writes row numbers, and no name above them
    data_row = header + 1
    for below in range(header + 1, min(header + 4, len(rows))):
        if below in numeric:
            break
        if _is_unit_row(row := [cell.lstrip("#/ ") for cell in rows[below]]):
            units = [*row, *[""] * len(names)]
            names = [_with_unit(name, unit) for name, unit in zip(names, units, strict=False)]
            data_row = below + 1
        elif below in candidates or re.fullmatch(r"[-=_+| ]+", "".join(row)):
            data_row = below + 1
    return TableShape(tuple(names), header, data_row, max(len(names), width))


def _second_header(rows: Sequence[Sequence[str]], numeric: Collection[int]) -> int:
    """Find a header below a small table of its own, such as a session's summary. Otherwise 0."""
    for before, index in enumerate(sorted(numeric)[:3], 1):
        below = next((at for at in range(index + 1, len(rows)) if any(rows[at])), index)
        new = below not in numeric and rows[below] not in rows[:index]
        if new and _header_score(rows[below]) >= 3 and len(numeric) > 2 * before:
            return below
    return 0


def _could_be_header(row: Sequence[str], needed: int, width: int) -> bool:
    words = sum(bool(cell) and not is_value(cell) for cell in row)
    if is_comment(row) and '":' in "".join(row):  # JSON, which only happens to have such commas
        return False
    if words == len(row) > 0.7 * needed and _header_score(row) > 6:
        return True
    return len(row) >= min(needed, width) - 1 and (2 * words > needed or words >= 3)


def _with_group_names(names: list[str], above: Sequence[str]) -> list[str]:
    """Join a header of two rows, where a sensor's name stands above its `x`, `y` and `z`."""
    bare = [parse_column_name(name).role in (AXIS, VALUE) or not name for name in names]
    if sum(map(bool, above)) < 2 or not any(map(sensor_mentioned_in, above)):
        return names
    groups = [*above, *[""] * len(names)]
    for at in range(1, len(groups)):
        groups[at] = groups[at] or groups[at - 1]
    return [
        f"{group} {name}".strip() if lacks else name
        for name, group, lacks in zip(names, groups, bare, strict=False)
    ]


def _is_row_numbers(cells: Sequence[str]) -> bool:
    return len(cells) > 2 and list(cells) == [str(number + 1) for number in range(len(cells))]


def _header_score(row: Sequence[str]) -> int:
    return 0 if _is_unit_row(row) else 1 + sum(parse_column_name(c).role != UNKNOWN for c in row)


def _is_unit_row(row: Sequence[str]) -> bool:
    cells = [cell.strip("()[]") for cell in row if cell.casefold() not in MISSING]
    cells = [cell for cell in cells if cell]
    units = sum(any(find_unit(quantity, cell) for quantity in QUANTITIES) for cell in cells)
    # Units that we do not know still show by being short, beside a dash where there is none.
    dashed = "-" in row and all(0 < len(cell) <= 8 and not is_value(cell) for cell in cells)
    return 2 * units > len(cells) or dashed


def _with_unit(name: str, unit: str) -> str:
    unit = unit[1:-1] if unit.startswith(("(", "[")) else unit
    return (
        name if unit.casefold() in MISSING or parse_column_name(name).unit else f"{name} ({unit})"
    )


def find_metadata_table(rows: Sequence[Sequence[str]], known: Collection[str]) -> TableShape | None:
    """Locate a side table, whose header is the first row with one of the `known` names."""
    for index, row in enumerate(rows):
        if any(normalize_name(cell) in known for cell in row):
            below = rows[index + 1] if index + 1 < len(rows) else []
            seconds = sum(cell.strip("()[]") == "s" for cell in below) >= 2  # a row of units
            return TableShape(tuple(row), index, index + 1 + seconds, len(row))
    return None


def normalize_name(name: str) -> str:
    """Strip case, spaces and punctuation from a column name: `Start (s)` becomes `starts`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
