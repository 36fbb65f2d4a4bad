"""Selects participants by the table that the requester gets, so a filter tells nothing more."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ingest.errors import InputError, quoted
from policies.attributes.participant_table import ParticipantTable
from policies.attributes.values import BLANK, HIDDEN, Cell, parse_number

_FILTER = re.compile(r"([^<>=!]+)(<=|>=|!=|==?|<|>)([^<>=]+)")


@dataclass(frozen=True)
class Filter:
    title: str
    operator: str
    value: str

    def __str__(self) -> str:
        return f"{self.title}{self.operator}{self.value}"

    def column_in(self, table: ParticipantTable) -> int | None:
        titles = [title.strip().casefold() for title in table.form.channels]
        return titles.index(self.title.casefold()) if self.title.casefold() in titles else None

    def holds(self, cell: Cell) -> bool:
        """Return whether the filter holds for every value that the cell could stand for."""
        limit, low, high = parse_number(self.value), cell.low, cell.high
        if cell in (BLANK, HIDDEN):
            return False
        if limit is None or low is None or high is None:
            same = cell.text.casefold() == self.value.casefold()
            return {"=": same, "!=": not same}.get(self.operator, False)
        below = high < limit if low == high else high <= limit
        return {
            "=": low == high == limit,
            "!=": below or low > limit,
            "<": below,
            "<=": high <= limit,
            ">": low > limit,
            ">=": low >= limit,
        }[self.operator]


def parse_filter(text: str) -> Filter:
    found = _FILTER.fullmatch(text.strip())
    if not found or not found[1].strip():
        raise InputError(f"The filter {quoted(text)} is unclear. Write as in age>=30 or sex=f.")
    parsed = Filter(found[1].strip(), found[2].replace("==", "="), found[3].strip())
    if parsed.operator not in ("=", "!=") and parse_number(parsed.value) is None:
        raise InputError(f"The filter {quoted(text)} needs a number after {parsed.operator}.")
    return parsed


def select(table: ParticipantTable, filters: Sequence[Filter]) -> ParticipantTable:
    """Keep the rows that pass every filter. No row passes a filter on a missing column."""
    tests = [(each, each.column_in(table)) for each in filters]
    rows = {
        key: cells
        for key, cells in table.rows.items()
        if all(column is not None and each.holds(cells[column]) for each, column in tests)
    }
    return ParticipantTable(table.form, rows)
