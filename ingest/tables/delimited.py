"""Delimited text as people save it, to a `Table`."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from ingest.problems import InputError, Problem
from ingest.source import Source
from ingest.tables.encoding import read_utf8
from ingest.tables.rows import collect_rows
from ingest.tables.shape import Shape, filled_width, find_samples, is_comment, is_value
from ingest.tables.table import Table

FindShape = Callable[[Sequence[Sequence[str]]], Shape | None]

_SEPARATORS = ("\t", ";", "|", ",", " ")  # on a tie, those that numbers cannot contain win
_HEAD_LINES = 300
_LINE = re.compile(rb"[^\n]*\n|[^\n]+")


def read_delimited(source: Source, find_shape: FindShape = find_samples) -> Table | None:
    """The table in a text file, or None if there is none."""
    data = read_utf8(source)
    _check_line_lengths(source, data)
    head = _head(data)
    separator = _find_separator(head, find_shape)
    rows = [_split(line, separator) for line in head]
    source.limits.check("columns", max(map(len, rows), default=0), "the number of columns")
    shape = find_shape(rows)
    if shape is None:
        return None

    samples = find_shape is find_samples
    sample = [row for row in rows[shape.data_row :] if any(row) and not is_comment(row)]
    # Some programs leave out a row's empty last cells, or end every line with a separator.
    usual = Counter(map(len, sample)).most_common(1)[0][0] if sample else shape.width
    narrowest = min(usual, filled_width(shape.names) or shape.width) if samples else 1
    if samples and usual < filled_width(shape.names) and max(map(len, sample), default=0) == usual:
        narrowest = filled_width(shape.names)
    start = sum(len(line.encode()) for line in head[: shape.data_row])
    end = _end_of_whole_lines(source, data, start, separator, narrowest) if samples else len(data)
    body = data[start:end]
    del data

    cells = _parse_clean(body, separator, shape, sample, source) if samples else None
    if cells:
        lines = np.arange(len(cells[0]), dtype=np.int64) + shape.data_row + 1
    else:
        numbered = _numbered_rows(body, separator, shape.data_row)
        cells, lines = collect_rows(numbered, shape, narrowest, comments=samples)
    names = shape.names and shape.names + ("",) * (shape.width - len(shape.names))
    preamble = tuple(line.strip() for line in head[: shape.header_row])
    return Table(names, cells, lines, preamble, source.options.decimal, separator)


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
    """The first lines, up to `_HEAD_LINES` that are not empty."""
    lines: list[str] = []
    filled = 0
    for match in _LINE.finditer(data):
        lines.append(match[0].decode())
        filled += bool(match[0].strip(b" \t\n,;|"))
        if filled == _HEAD_LINES or len(lines) == 1000 * _HEAD_LINES:
            break
    return lines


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

    def score(separator: str) -> tuple[bool, float, bool]:
        rows = [_split(line, separator) for line in head]
        if find_shape is not find_samples:
            shape = find_shape(rows)
            return bool(shape), float(shape.width if shape and separator != " " else 0), False
        rows = [row for row in rows if any(row) and not is_comment(row)][-50:]
        # "0,5;1,5" splits at its commas as well, but into cells such as "5;1".
        split = [row for row in rows if len(row) > 1 and any(map(is_value, row))]
        cells = [cell for row in split for cell in row if cell]
        mixed = sum(bool(re.search(r"\d\s*[;|\t]|\d,\s*-|\d\.\d+,\d|\d +-", c)) for c in cells)
        clean = 1 - mixed / max(1, len(cells))
        even = len({len(row) for row in split}) == 1
        return 2 * len(split) > len(rows), round(clean, 1), even or separator != " "

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(_SEPARATORS, key=lambda separator: scores[separator])
    return best if scores[best][0] else ","


def _end_of_whole_lines(source: Source, data: bytes, start: int, separator: str, width: int) -> int:
    """Where the data ends, leaving out a last line that the writer never finished."""
    last_start = data.rfind(b"\n", start) + 1
    last = _split(data[last_start:].decode(), separator)
    if not last_start or not any(last):
        return len(data)
    tail = data[max(start, last_start - 20_000) : last_start].decode(errors="replace")
    earlier = [row[-1] for line in tail.split("\n")[1:] if any(row := _split(line, separator))]
    numbers = len(earlier) >= 3 and all(map(is_value, earlier))
    decimals = {len(re.split("[.,]", cell + ".")[1]) for cell in earlier}
    short = len(re.split("[.,]", last[-1] + ".")[1]) < min(decimals, default=0)
    line = data.count(b"\n") + 1
    if len(last) < width or (
        numbers and (not is_value(last[-1]) or (short and len(decimals) == 1))
    ):
        source.warn("the last line is cut off, and was left out of the recording.", line)
        return last_start
    if numbers and len(last[-1].lstrip("-")) < min(len(cell.lstrip("-")) for cell in earlier):
        source.warn("the file ends without a line break, so its last value may be cut short.", line)
    return len(data)


def _parse_clean(
    body: bytes, separator: str, shape: Shape, sample: Sequence[Sequence[str]], source: Source
) -> tuple[pl.Series, ...] | None:
    """The fast way, for a body in which every line is a full row of plainly written cells."""
    if not sample or any(len(row) != shape.width for row in sample[:-1]) or b'"' in body:
        return None
    schema = {
        str(column): _cell_type(row[column] for row in sample if len(row) == shape.width)
        for column in range(shape.width)
    }
    # Away from commas, "1.234" may be a thousand and more. Only the careful way can tell.
    if separator == " " or source.options.decimal == ",":
        return None
    if separator != "," and not any(c.lstrip("-").startswith("0.") for r in sample for c in r):
        return None
    try:
        frame = pl.read_csv(
            body, has_header=False, separator=separator, schema=schema, quote_char=None
        )
    except pl.exceptions.PolarsError:
        return None
    cells = tuple(c.str.strip_chars() if c.dtype == pl.String else c for c in frame)
    if cells[0].dtype == pl.String and cells[0].str.contains("^(#|%|//)").any():
        return None
    if len(frame) != body.count(b"\n") + (not body.endswith(b"\n")):
        return None
    # Polars fills a short or empty row with nulls, and only the careful way names its line.
    if cells[-1].null_count() and (
        body.count(separator.encode()) != len(frame) * (shape.width - 1)
        or frame.select(pl.all_horizontal(pl.all().is_null()).any()).item()
    ):
        return None
    return cells


def _cell_type(cells: Iterable[str]) -> type[pl.DataType]:
    filled = [cell for cell in cells if cell]
    if filled and all(re.fullmatch(r"-?[0-9]{10,19}", cell) for cell in filled):
        return pl.Int64
    if filled and all(re.fullmatch(r"-?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?", c) for c in filled):
        return pl.Float64
    return pl.String


def _numbered_rows(body: bytes, separator: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    lines = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="\n")
    if separator == " " or b'"' not in body:
        yield from enumerate((_split(line, separator) for line in lines), skipped + 1)
        return
    unpadded = (line.rstrip(" \n") + "\n" for line in lines)
    reader = csv.reader(unpadded, delimiter=separator, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            if any(cell.count("\n") > 3 and separator in cell for cell in row):
                raise csv.Error
            yield line, [cell.strip() for cell in row]
            line = skipped + reader.line_num + 1
    except csv.Error:
        message = "a quotation mark opens here and is not closed. Close or remove it."
        raise InputError(Problem(message, line=line)) from None
