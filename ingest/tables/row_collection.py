"""Collects rows of text cells into a `Table`, checking each row's width."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from ingest.errors import MAX_LINES_LISTED, InputError, Problem, line_errors
from ingest.reader_interface import Source
from ingest.tables.header_detection import TableShape, filled_width, is_comment, is_value

_BATCH_ROWS = 50_000


class NotATable(InputError):
    """Text with no header has so many lines of other widths that it may be no table at all."""


def collect_rows(
    rows: Iterable[tuple[int, list[str]]],
    shape: TableShape,
    narrowest: int,
    *,
    comments: bool,
    empty_lines: list[int] | None = None,
) -> tuple[tuple[pl.Series, ...], np.ndarray[tuple[int], np.dtype[np.int64]]]:
    """Return columns and line numbers, less empty rows, repeated headers and any `comments`.

    The lines of empty rows that have all their cells are added to `empty_lines`.
    """
    columns = [pl.Series(dtype=pl.String) for _ in range(shape.width)]
    lines: list[int] = []
    batch: list[Sequence[str]] = []
    problems: list[Problem] = []
    faulty = 0
    header = list(shape.names)

    def flush() -> None:
        for column, cells in zip(columns, zip(*batch, strict=True), strict=False):
            column.append(pl.Series(values=cells, dtype=pl.String))
        batch.clear()

    for line, row in rows:
        if empty_lines is not None and not any(row) and max(1, len(row)) >= shape.width:
            empty_lines.append(line)
        if not any(row) or row == header or (comments and is_comment(row)):
            continue
        if len(row) != shape.width:
            if len(row) < narrowest or filled_width(row) > shape.width:
                faulty += 1
                if faulty <= MAX_LINES_LISTED:
                    problems.append(Problem(_wrong_width(len(row), shape), line=line))
                continue
            row = (row + [""] * shape.width)[: shape.width]
        batch.append(row)
        lines.append(line)
        if len(batch) == _BATCH_ROWS:
            flush()
    if faulty:
        error = line_errors(problems, faulty)
        raise NotATable(*error.problems) if faulty > 3 and not shape.names else error
    flush()
    return tuple(column.rechunk() for column in columns), np.array(lines, np.int64)


def warn_of_skipped_values(
    source: Source, rows: Sequence[Sequence[str]], shape: TableShape, first_line: int = 1
) -> None:
    """Warn of values above the data: a damaged first row can look like a title or a header."""
    first = shape.header_row if shape.names else 0
    for line, row in enumerate(rows[first : shape.data_row], first_line + first):
        if not is_comment(row) and any(map(is_value, row)):
            source.warn("this line is not a row of samples, and was taken for a heading.", line)


def _wrong_width(found: int, shape: TableShape) -> str:
    others = "the header has" if shape.names else "other lines have"
    columns = "1 column" if found == 1 else f"{found} columns"
    return f"{columns} where {others} {shape.width}. Correct or remove the line."
