"""Parses delimited text, in the many dialects that people save, into a `Table`."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from operator import and_

import numpy as np
import polars as pl

from ingest.errors import InputError, Problem
from ingest.reader_interface import Source
from ingest.stream_kinds import Kind
from ingest.tables.column_names import LABEL, UNKNOWN, parse_column_name
from ingest.tables.header_detection import (
    TableShape,
    filled_width,
    find_sample_table,
    is_comment,
    is_value,
)
from ingest.tables.row_collection import NotATable, collect_rows, warn_of_skipped_values
from ingest.tables.table import MISSING, Table, blank_cells
from ingest.tables.text_encoding import read_utf8

FindShape = Callable[[Sequence[Sequence[str]]], TableShape | None]

_SEPARATORS = ("\t", ";", "|", ",", " ")  # on a tie, those that numbers cannot contain win
_HEAD_LINES = 120
_SEVERAL_VALUES = re.compile(r"\d\s*[;|\t]|\d,\s*-|\d\.\d+,\d|\d +-")
_LISTS = ("[]", "()", "{}")
_LONG_INTEGER = re.compile(r"-?[0-9]{10,19}")
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?")
_LINE = re.compile(rb"[^\n]*\n|[^\n]+")
_FLOAT32_KINDS = {kind.value for kind in Kind if kind.spec.storage is np.float32}


def read_delimited(source: Source, find_shape: FindShape = find_sample_table) -> Table | None:
    """Read the table in a text file, or return None if there is none."""
    data = read_utf8(source)
    _check_line_lengths(source, data)
    head = _head(data)
    separator = _find_separator(head, find_shape)
    if separator == "," and _has_decimal_commas_only(head, source.options.decimal):
        separator = ";"
    rows = [_split(line, separator) for line in head]
    source.limits.check("columns", max(map(len, rows), default=0), "the number of columns")
    shape = find_shape(rows)
    if shape is None:
        return None

    samples = find_shape is find_sample_table
    sample = [row for row in rows[shape.data_row :] if any(row) and not is_comment(row)]
    if samples and not source.options.columns and _holds_no_plain_values(sample, shape):
        return None
    # Some programs leave out a row's empty last cells, or end every line with a separator.
    usual = Counter(map(len, sample)).most_common(1)[0][0] if sample else shape.width
    min_width = min(usual, filled_width(shape.names) or shape.width) if samples else 1
    if samples and usual < filled_width(shape.names) and max(map(len, sample), default=0) == usual:
        min_width = filled_width(shape.names)
    start = sum(len(line.encode()) for line in head[: shape.data_row])
    end = _end_of_whole_lines(source, data, start, separator, min_width) if samples else len(data)
    data = data[:end]

    cells = _parse_fast(data, start, separator, shape, sample, source) if samples else None
    empty_lines: list[int] = []
    source.used_options.update(("decimal", "encoding"))
    if cells:
        lines = np.arange(len(cells[0]), dtype=np.int64) + shape.data_row + 1
    else:
        numbered = _numbered_rows(data, start, separator, shape.data_row, 0 if samples else 3)
        try:
            cells, lines = collect_rows(
                numbered, shape, min_width, comments=samples, empty_lines=empty_lines
            )
        except NotATable:
            if source.options.columns:
                raise
            return None
    if samples:
        warn_of_skipped_values(source, rows, shape)
    names = shape.names and shape.names + ("",) * (shape.width - len(shape.names))
    preamble = tuple(line.strip() for line in head[: shape.header_row])
    return Table(
        names,
        cells,
        lines,
        preamble,
        source.options.decimal,
        separator,
        len(names) - len(shape.names),
        empty_lines=tuple(empty_lines),
    )


def _holds_no_plain_values(sample: Sequence[Sequence[str]], shape: TableShape) -> bool:
    """Detect a program's own notation, whose numbers no naming of columns would bring out."""
    if any(parse_column_name(name).role != UNKNOWN for name in shape.names):
        return False
    cells = [cell for row in sample for cell in row]
    wrapped = sum(bool(re.search(r"[\[\]{}=]|[A-Za-z]:", cell)) for cell in cells)
    return 4 * wrapped > len(cells)


def _check_line_lengths(source: Source, data: bytes) -> None:
    limit, start = source.limits.line_bytes, 0
    while start + limit < len(data):
        newline = data.rfind(b"\n", start, start + limit + 1)
        if newline < 0:
            end = data.find(b"\n", start)
            length, line = (len(data) if end < 0 else end) - start, data.count(b"\n", 0, start) + 1
            source.limits.check("line_bytes", length, "the line's length in bytes", line)
        start = newline + 1


def _head(data: bytes) -> list[str]:
    """Return the first lines, up to `_HEAD_LINES` that are not empty or comments."""
    lines: list[str] = []
    filled = 0
    for match in _LINE.finditer(data):
        lines.append(match[0].decode())
        filled += _has_content(lines[-1])
        if filled == _HEAD_LINES or len(lines) == 100_000:
            break
    return lines


def _has_content(line: str) -> bool:
    return bool(line.strip(" \t\n,;|")) and not is_comment([line])


def _split(line: str, separator: str) -> list[str]:
    if separator == " " and '"' not in line:
        return line.split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        row = next(csv.reader([line.strip("\n ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in row]


def _find_separator(head: Sequence[str], find_shape: FindShape) -> str:
    if head and (declared := re.fullmatch(r'"?sep=([\t;|, ])"?\s*', head[0], re.IGNORECASE)):
        return declared[1]

    last_lines = [line for line in head if _has_content(line)][-20:]

    def score(separator: str) -> tuple[bool, float, bool]:
        if find_shape is not find_sample_table:
            shape = find_shape([_split(line, separator) for line in head])
            return bool(shape), float(shape.width if shape and separator != " " else 0), False
        rows = [_split(line, separator) for line in last_lines]
        # "0,5;1,5" splits at its commas as well, but into cells such as "5;1".
        split = [row for row in rows if len(row) > 1 and any(map(is_value, row))]
        cells = [cell for row in split for cell in row if cell and cell[0] + cell[-1] not in _LISTS]
        mixed = sum(bool(_SEVERAL_VALUES.search(c)) for c in cells)
        clean = 1 - mixed / max(1, len(cells))
        even = len({len(row) for row in split}) == 1
        return 2 * len(split) > len(rows), round(clean, 1), even or separator != " "

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(_SEPARATORS, key=lambda separator: scores[separator])
    return best if scores[best][0] else ","


def _has_decimal_commas_only(head: Sequence[str], decimal: str | None) -> bool:
    """Detect one column of numbers such as `36,5`, under one name or with that mark given."""
    lines = [line.strip() for line in head if _has_content(line)]
    numbers = [re.fullmatch(r"[+\-−]?\d+(,\d+)?", line) is not None for line in lines]
    first = numbers.index(True) if any(numbers) else len(lines)
    one_name = first > 0 and "," not in lines[first - 1] and parse_column_name(lines[first - 1])
    named = bool(one_name and one_name.role != UNKNOWN)
    return any(numbers) and all(numbers[first:]) and (named or decimal == ",")


def _end_of_whole_lines(source: Source, data: bytes, start: int, separator: str, width: int) -> int:
    """Return where the data ends, leaving out a last line that the writer never finished."""
    last_start = data.rfind(b"\n", start) + 1
    last = _split(data[last_start:].decode(), separator)
    if not last_start or not any(last):
        return len(data)
    tail = data[max(start, last_start - 20_000) : last_start].decode(errors="replace")
    earlier = [row[-1] for line in tail.split("\n")[1:] if any(row := _split(line, separator))]
    numbers = len(earlier) >= 3 and all(map(is_value, earlier))
    line = data.count(b"\n") + 1
    if len(last) < width or (numbers and _is_unfinished(last[-1], earlier)):
        source.warn("the last line is cut off, and was left out of the recording.", line)
        return last_start
    if numbers and len(last[-1].lstrip("-")) < min(len(cell.lstrip("-")) for cell in earlier):
        source.warn("the file ends without a line break, so its last value may be cut short.", line)
    return len(data)


def _is_unfinished(cell: str, earlier: Sequence[str]) -> bool:
    """Return whether a number is broken off, or lacks decimals that its column always has."""
    if not is_value(cell):
        return len(cell) < 2 or cell.casefold() not in MISSING
    last, *fractions = (re.split("[.,]", text + ".")[1] for text in (cell, *earlier))
    padded = any(fraction.endswith("0") for fraction in fractions if len(fraction) > 1)
    return padded and len(set(map(len, fractions))) == 1 and len(last) < len(fractions[0])


def _parse_fast(
    data: bytes,
    start: int,
    separator: str,
    shape: TableShape,
    sample: Sequence[Sequence[str]],
    source: Source,
) -> tuple[pl.Series, ...] | None:
    """Parse quickly if every line from `start` is a full row of plain cells. Otherwise None."""
    if (
        not sample
        or any(len(row) != shape.width for row in sample[:-1])
        or data.find(b'"', start) >= 0
    ):
        return None
    schema = {
        str(column): _cell_type(row[column] for row in sample if len(row) == shape.width)
        for column in range(shape.width)
    }
    given = source.options.columns
    names = [given.get(n, n) for n in shape.names] if isinstance(given, Mapping) else given
    for column, name in enumerate((names or shape.names)[: shape.width]):
        role = parse_column_name(name).role
        if role == LABEL:  # "1.1" and "1.10" are two labels
            schema[str(column)] = pl.String
        elif role in _FLOAT32_KINDS and schema[str(column)] == pl.Float64:
            schema[str(column)] = pl.Float32  # as they will be stored
    # Away from commas, "1.234" may be a thousand and more. Only the slow parser can tell.
    if separator == " " or source.options.decimal == ",":
        return None
    if separator != "," and not any(c.lstrip("-").startswith("0.") for r in sample for c in r):
        return None
    try:
        frame = pl.read_csv(
            data,
            skip_lines=shape.data_row,
            has_header=False,
            separator=separator,
            schema=schema,
            quote_char=None,
        )
    except pl.exceptions.PolarsError:
        return None
    cells = tuple(c.str.strip_chars() if c.dtype == pl.String else c for c in frame)
    if cells[0].dtype == pl.String:  # it may hide comments, and repeats of the header
        odd = cells[0].str.contains("^(#|%|//|$)") | cells[0].is_in(list(shape.names[:1]))
        if odd.any():
            return None
    if len(frame) != _count(data, "\n", start) + (not data.endswith(b"\n")):
        return None
    # Polars fills a short or empty row with nulls, and only the slow parser names its line.
    if blank_cells(cells[-1]).any() and (
        _count(data, separator, start) != len(frame) * (shape.width - 1)
        or reduce(and_, map(blank_cells, cells)).any()
    ):
        return None
    return cells


def _count(data: bytes, character: str, start: int) -> int:
    """Count as `bytes.count` does, but several times as fast on a large file."""
    codes, block = np.frombuffer(data, np.uint8), 1 << 18
    starts = range(start, len(data), block)
    return sum(int(np.count_nonzero(codes[at : at + block] == ord(character))) for at in starts)


def _cell_type(cells: Iterable[str]) -> type[pl.DataType]:
    filled = [cell for cell in cells if cell]
    if filled and all(_LONG_INTEGER.fullmatch(cell) for cell in filled):
        return pl.Int64
    if filled and all(_PLAIN_NUMBER.fullmatch(c) for c in filled):
        return pl.Float64
    return pl.String


def _numbered_rows(
    data: bytes, start: int, separator: str, skipped: int, breaks: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield numbered rows. Over `breaks` line breaks in a cell mean an unclosed quote."""
    body = io.BytesIO(data)
    body.seek(start)
    lines = io.TextIOWrapper(body, encoding="utf-8", newline="\n")
    if separator == " " or data.find(b'"', start) < 0:
        yield from enumerate((_split(line, separator) for line in lines), skipped + 1)
        return
    unpadded = (line.rstrip(" \n") + "\n" for line in lines)
    reader = csv.reader(unpadded, delimiter=separator, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            if any(separator in c and (c.count("\n") > breaks or c.endswith("\n")) for c in row):
                raise csv.Error
            yield line, [cell.strip() for cell in row]
            line = skipped + reader.line_num + 1
    except csv.Error:
        message = "a quotation mark opens here and is not closed. Close or remove it."
        raise InputError(Problem(message, line=line)) from None
