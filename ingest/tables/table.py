"""A table of cells, and the numbers in them however they are spelled."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ingest.clock_recovery import Timeline
from ingest.errors import MAX_LINES_LISTED, InputError, Problem, line_errors, quoted
from ingest.sample_rates import Floats

MISSING = ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "nil", "-", "--", "?"]
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:[{decimal}]\d*)?$"


def blank_cells(cells: pl.Series) -> pl.Series:
    return cells.fill_null("") == "" if cells.dtype == pl.String else cells.is_null()


@dataclass(frozen=True, eq=False)
class Table:
    names: tuple[str, ...]  # empty where the file has no header
    cells: tuple[pl.Series, ...]  # a column each: numbers already parsed, or trimmed text
    lines: NDArray[np.int64]  # where each row is in the file
    preamble: tuple[str, ...] = ()  # title and comment lines above the header
    decimal: str | None = None
    separator: str = ""
    unnamed: int = 0  # columns at the right that the header does not reach
    # What a container says beside the cells.
    name: str = ""  # of the sheet, variable or stream
    kinds: tuple[str, ...] = ()  # each column's quantity, or ""
    positions: tuple[int, ...] = ()  # each column's place among all the file's channels
    timeline: Timeline | None = None  # a time for each row
    rate_hz: float | None = None
    start_ns: int | None = None  # of its first row, since 1970, where rows have no times
    empty_lines: tuple[int, ...] = ()  # rows that have their separators and no value

    def __len__(self) -> int:
        return len(self.lines)

    def title(self, column: int) -> str:
        return (self.names[column] if self.names else "") or f"column {column + 1}"

    def reordered(self, rows: NDArray[np.intp]) -> Self:
        cells = tuple(c.gather(rows) for c in self.cells)
        timeline = self.timeline and replace(self.timeline, times_s=self.timeline.times_s[rows])
        return replace(self, cells=cells, lines=self.lines[rows], timeline=timeline)

    def with_empty_rows(self) -> Self:
        """Put back the empty rows between the first and the last row with a value."""
        empty = np.array(self.empty_lines, np.int64)
        empty = empty[(empty > self.lines[0]) & (empty < self.lines[-1])]
        double_spaced = np.array_equal(empty, self.lines[:-1] + 1) and len(empty) > 2
        if double_spaced or not len(empty):
            return self
        lines = np.concatenate([self.lines, empty])
        rows = np.argsort(lines, kind="stable")
        cells = tuple(c.extend_constant(None, len(empty)).gather(rows) for c in self.cells)
        return replace(self, cells=cells, lines=lines[rows], empty_lines=())

    def is_numeric(self, column: int) -> bool:
        """Return whether most of the cells that have a value hold a number."""
        cells = self.cells[column]
        if cells.dtype != pl.String:
            return cells.dtype.is_numeric()
        cells = cells.gather_every(max(1, len(cells) // 2000)).drop_nulls()
        cells = cells.filter(~cells.str.to_lowercase().is_in(MISSING))
        return 2 * int(cells.str.contains(r"^'?[+\-−]?[\d.,][\d\s.,'’eE+\-−]*$").sum()) > len(cells)

    def is_blank(self, column: int) -> bool:
        return bool(blank_cells(self.cells[column]).all())

    def is_missing(self, column: int) -> bool:
        """Return whether no cell has a value, counting NaN and the like as missing."""
        cells = self.cells[column]
        if cells.dtype == pl.String:
            parts = (cells.head(100), cells)
            return all(part.str.to_lowercase().is_in(MISSING).all() for part in parts)
        first = cells[0]
        if not cells.dtype.is_float():
            return cells.null_count() == len(cells)
        return (first is None or math.isnan(first)) and bool(cells.cast(pl.Float64).is_nan().all())

    def text(self, column: int) -> pl.Series:
        cells = self.cells[column]
        if cells.dtype.is_float():
            return cells.cast(pl.String).str.strip_suffix(".0").fill_null("")
        return cells.cast(pl.String).fill_null("")

    def text_at(self, column: int, row: int) -> str:
        cell = self.cells[column][row]
        return "" if cell is None else str(cell).removesuffix(".0")

    def numbers(self, column: int, out: Floats | None = None) -> Floats:
        """Return the column as floats, with NaN for a missing or infinite value."""
        values = np.empty(len(self)) if out is None else out
        row = 0
        with np.errstate(over="ignore"):
            for chunk in self._parsed(column).get_chunks():
                values[row : row + len(chunk)] = chunk.to_numpy()
                row += len(chunk)
        values[np.isinf(values)] = np.nan
        return values

    def exact_numbers(self, column: int) -> NDArray[Any]:
        """Read like `numbers`, but keep whole numbers as integers for nanosecond clocks."""
        if self.cells[column].dtype.is_integer() or self.cells[column].dtype == pl.String:
            whole = self._normalized(column).cast(pl.Int64, strict=False)
            if not whole.null_count():
                return whole.to_numpy()
        return self.numbers(column)

    def refuse(self, column: int, faulty: pl.Series, fault: str) -> InputError:
        rows = faulty.arg_true()
        problems = [
            Problem(
                f"{quoted(self.text_at(column, row))} in {quoted(self.title(column))} {fault}",
                line=int(self.lines[row]),
            )
            for row in rows[:MAX_LINES_LISTED]
        ]
        return line_errors(problems, len(rows))

    def _parsed(self, column: int) -> pl.Series:
        plain = self._normalized(column)
        parsed = plain if plain.dtype.is_float() else plain.cast(pl.Float64, strict=False)
        if plain.dtype == pl.String and parsed.null_count():
            faulty = parsed.is_null() & ~plain.fill_null("").str.to_lowercase().is_in(MISSING)
            if faulty.any():
                raise self.refuse(column, faulty, "is not a number. Correct it or empty the cell.")
        return parsed

    def _normalized(self, column: int) -> pl.Series:
        """Return the column with a decimal point, ASCII signs and no digit grouping."""
        cells = self.cells[column]
        if cells.dtype != pl.String:
            return cells
        decimal = self._decimal_mark
        others = ("," if decimal == "." else ".") + " '’\u00a0\u202f"
        if (cells.str.len_bytes() != cells.str.len_chars()).any():
            cells = cells.str.normalize("NFKC").str.replace_all("−", "-", literal=True)
        cells = cells.str.strip_prefix("'")
        grouped = cells.str.contains(_GROUPED.format(group=others, decimal=decimal))
        if grouped.any():
            cells = cells.str.replace_all(f"[{others}]", "").zip_with(
                grouped.fill_null(False), cells
            )
        return cells.str.replace(",", ".", literal=True) if decimal == "," else cells

    @cached_property
    def _decimal_mark(self) -> str:
        """The decimal mark that the table's numbers prove. `1,234` alone could be either."""
        if self.decimal:
            return self.decimal
        texts = [cells.head(2000) for cells in self.cells if cells.dtype == pl.String]
        sample = pl.concat(texts).drop_nulls().str.replace_all("−", "-", literal=True)
        votes, ambiguous = {}, {}
        for mark, other in (".,", ",."):
            ends = sample.filter(sample.str.contains(rf"^[+-]?[\d {other}']*[{mark}]\d+([eE].+)?$"))
            ambiguous[mark] = ends.filter(
                ends.str.contains(rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$")
            )
            votes[mark] = len(ends) - len(ambiguous[mark])
        if votes["."] or votes[","]:
            return "," if votes[","] > votes["."] else "."
        parsed_floats = any(cells.dtype.is_float() for cells in self.cells)
        unclear = ambiguous[","] if self.separator != ";" else ambiguous["."]
        if len(unclear) and not parsed_floats:
            raise InputError(
                f"{quoted(unclear[0])} could have a decimal mark or a thousands separator. Say "
                'which mark is decimal: --decimal ., or decimal = "." in study.toml.'
            )
        return "," if len(ambiguous[","]) and not parsed_floats else "."
