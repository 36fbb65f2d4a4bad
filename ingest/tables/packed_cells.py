"""Spreads cells that hold a list of numbers, such as `[0.1, 0.2, 9.8]`, over several columns."""

from dataclasses import replace

import polars as pl

from ingest.stream_kinds import XYZ
from ingest.tables.column_names import split_name
from ingest.tables.table import Table

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_ITEM = rf"(?:[xyzXYZ]\s*[:=]\s*)?{_NUMBER}"


def spread_vectors(table: Table) -> Table:
    """Replace each named column of three numbers a cell by its x, y and z."""
    if not table.names or table.kinds or table.positions:
        return table
    pattern = rf"^[\[({{]?\s*{_ITEM}(?:(?:\s*[,;]\s+|\s*[,;]|\s+){_ITEM}){{2}}\s*[\])}}]?$"
    names, cells = [], []
    for name, column in zip(table.names, table.cells, strict=False):
        if not (name and _all_match(column.head(50), pattern) and _all_match(column, pattern)):
            names.append(name)
            cells.append(column)
            continue
        words, unit = split_name(name)
        numbers = column.str.extract_all(_NUMBER)
        names += [f"{'_'.join(words)}_{axis}" + f" ({unit})" * bool(unit) for axis in XYZ]
        cells += [numbers.list.get(at, null_on_oob=True).cast(pl.Float64) for at in range(3)]
    if len(cells) <= len(table.cells):
        return table
    return replace(table, names=tuple(names), cells=tuple(cells))


def _all_match(cells: pl.Series, pattern: str) -> bool:
    if cells.dtype != pl.String:
        return False
    filled = cells.filter(cells.fill_null("") != "")
    # Digit grouping, as in `1 234 567`, looks like a list too.
    listed = filled.str.contains(pattern) & filled.str.contains(r"[\[({:=.]|.-")
    return len(filled) > 0 and bool(listed.all())
