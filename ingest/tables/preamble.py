"""Reads what the lines above the samples say: the rate, the columns' names, and their units."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from ingest.clock_recovery import UNIX_FROM_NS
from ingest.errors import InputError
from ingest.reader_interface import Source
from ingest.tables.column_names import TIME, UNKNOWN, VALUE, parse_column_name
from ingest.tables.table import Table
from ingest.tables.timestamp_parser import is_timestamp_text, read_time_column

_NUMBER = (
    r"(?P<number>[1-9]\d{0,2}[, ]000\b|\d{1,7}(?:[.,]\d{1,9}(?!,\d))?(?:e[+-]?0?\d)?)(?![\d/])"
)
_UNIT = r"\s*(?P<unit>[a-z]*)"
# The whole key must name the rate: a filter, a stimulus and a serial port have frequencies too.
_RATES = (
    re.compile(
        r"(?im)(?:^[#%/\s]*|[,;\t{|]\s*)\"?(?:(?:nominal|imu|sensor|device|acc\w*|e[ec]g|ppg)[ _])?"
        r"(?:(?:sampl(?:e|ing)|data|update|output|measurement|recording)[ _-]?"
        r"(?:rate|freq(?:uency)?)|fs|odr|srate|sfreq|abtastrate|(?:frequency|rate)(?=.{1,16}hz))"
        rf"(?:[ _]?[(\[]?(?:in )?(?P<kilo>k?)hz[)\]]?)?[\" \t:=,;]+{_NUMBER}{_UNIT}"
    ),
    re.compile(
        r"(?i)(?:(?<![a-z])(?:sampled|recorded|logged)|ActiGraph.{0,80}) at "
        rf"(?P<kilo>){_NUMBER}(?= ?k?hz){_UNIT}"
    ),
)
_LISTED = re.compile(r'(?i)"(?:columns?|labels?|channels?|fields?)"\s*:\s*\[([^\]]*)\]')
_NUMBERED = re.compile(r"(?i)^\W*col(?:umn)?\.? ?(\d{1,3})\s*[:=-]\s*(.+)")
_LEAD_IN = re.compile(r"^[#%/\s]*(?:([\w ]{1,20}?)\s*[:=]+)?\s*")
_MAX_LINES = 200
_MAX_STRAY_ROWS = 3


def apply_preamble(source: Source, table: Table) -> Table:
    """Complete a table from its comments, and take rows of metadata out of its samples."""
    table = _without_stray_rows(source, _without_start_and_rate(source, table))
    lines = [line[:10_000] for line in table.preamble[-_MAX_LINES:]]
    names, spare = table.names, int(len(table.cells) > 1 and table.is_blank(len(table.cells) - 1))
    if not names and (listed := _listed_names(lines, len(table.cells) - spare)):
        names = listed + ("",) * spare
    if names and (units := _listed_units(lines, len(names))):
        names = tuple(
            name if parse_column_name(name).unit or unit in ("", "-") else f"{name} ({unit})"
            for name, unit in zip(names, units, strict=True)
        )
    return replace(table, names=names, rate_hz=table.rate_hz or _stated_rate("\n".join(lines)))


def _stated_rate(text: str) -> float | None:
    """Return the sampling rate, if the text states one and only one."""
    rates = set()
    for found in (found for pattern in _RATES for found in pattern.finditer(text)):
        number, unit = found["number"], found["unit"].casefold()
        if re.fullmatch(r"[1-9]\.000", number):  # one, or a thousand
            return None
        if unit in ("", "hz", "khz", "sps", "samples"):
            plain = re.sub(r"[, ](?=000$)", "", number).replace(",", ".")
            rates.add(float(plain) * (1000 if found["kilo"] or unit == "khz" else 1))
    return rates.pop() or None if len(rates) == 1 else None


def _listed_names(lines: list[str], width: int) -> tuple[str, ...]:
    numbered = [found[2].strip() for line in lines if (found := _NUMBERED.match(line))]
    lists = [re.findall(r'"([^"]*)"', items) for line in lines for items in _LISTED.findall(line)]
    if declared := next((names for names in lists if len(names) == width), None):
        return tuple(declared)
    lists = [numbered, *(items for line in reversed(lines) for items in _items(line))]

    def known(names: list[str]) -> int:
        return sum(parse_column_name(name).role not in (UNKNOWN, VALUE) for name in names)

    best = max((names for names in lists if len(names) == width), key=known, default=[])
    return tuple(best) if known(best) >= max(1, width / 3) else ()


def _listed_units(lines: list[str], width: int) -> list[str]:
    for line in lines:
        if (lead := _LEAD_IN.match(line)) and (lead[1] or "").casefold() in ("unit", "units"):
            return next((items for items in _items(line) if len(items) == width), [])
    return []


def _items(line: str) -> list[list[str]]:
    """Split a comment in each way that a list may be written."""
    text = _LEAD_IN.sub("", line).strip(" \t,;")
    return [
        [item.strip(" \"'") for item in re.split(by, text)] for by in (r"[,;|\t]", r"\s+(?![(\[])")
    ]


def _without_start_and_rate(source: Source, table: Table) -> Table:
    """Take out a first row that is the start time, and a second that is the rate, as in an E4."""
    if table.timeline or len(table) < 3:
        return table
    heading = table.names or [c.strip() for line in table.preamble[-1:] for c in line.split(",")]
    if len(heading) == len(table.cells) == 2 and (start_ns := _moment_ns(source, {heading[0]})):
        return replace(table, names=("time (s)", heading[1]), start_ns=start_ns)  # its heartbeats
    head = table.reordered(np.arange(3))
    columns = [at for at in range(len(head.cells)) if not head.is_blank(at)]
    rows = [{head.text_at(at, row) for at in columns} for row in range(3)]
    # A start that is written as a date looks like a header, or like a title above one column.
    above = set(filter(None, table.names)) or set(table.preamble[-1:])
    for start, rates, count in ((rows[0], rows[1], 2), (rows[1], rows[0], 2), (above, rows[0], 1)):
        rate = next(iter(rates)) if len(rates) == 1 else ""
        if not re.fullmatch(r"[1-9]\d{0,3}(\.\d+)?", rate) or _moment_ns(source, rows[count]):
            continue
        if start_ns := _moment_ns(source, start):
            samples = table.reordered(np.arange(count, len(table)))
            names = table.names if count == 2 else ()
            return replace(samples, names=names, rate_hz=float(rate), start_ns=start_ns)
    return table


def _without_stray_rows(source: Source, table: Table) -> Table:
    """Take out first rows of round numbers, such as rates or ranges, that no sample comes near."""
    timed = any(parse_column_name(name).role == TIME for name in table.names)
    if timed or table.timeline or len(table) < 20 or not table.lines[0]:
        return table
    if any(re.search(r"\.0*[1-9]", table.text_at(at, 0)) for at in range(len(table.cells))):
        return table
    head = table.reordered(np.arange(min(len(table), 2000)))
    try:
        numbers = [head.numbers(at) for at in range(len(head.cells)) if head.is_numeric(at)]
    except InputError:
        return table
    columns = [values for values in numbers if np.isfinite(values).all()]
    if not columns:
        return table
    first, rest = np.vsplit(np.column_stack(columns), [_MAX_STRAY_ROWS])
    low, high = rest.min(axis=0), rest.max(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        beyond = np.maximum(low - first, first - high) / np.maximum(high - low, 1e-9)
    unlike = (rest % 1 != 0).any() | (first >= 1e9).any(axis=1)
    stray = unlike & (first % 1 == 0).all(axis=1) & (beyond > 0).all(axis=1)
    stray &= (beyond > 10).any(axis=1) & (first != 0).all(axis=1)
    # A table without names that pandas saved has the columns' numbers above it.
    numbered = not table.names and np.array_equal(first[0], np.arange(len(columns)))
    stray[0] |= numbered and (len(columns) >= 3 or bool((beyond[0] > 10).all()))
    count = int(np.argmin([*stray, False]))
    for line in table.lines[:count]:
        source.warn(
            "this line is unlike any sample, and was taken for settings or names.", int(line)
        )
    return table.reordered(np.arange(count, len(table))) if count else table


def _moment_ns(source: Source, cells: set[str]) -> int | None:
    text = next(iter(cells)) if len(cells) == 1 else ""
    if re.fullmatch(r"[1-3]\d{9}(\.\d+)?", text):
        return round(float(text) * 1e6) * 1000
    if re.fullmatch(r"[1-3]\d{12}", text):
        return int(text) * 10**6
    if not is_timestamp_text(series := pl.Series([text])):
        return None
    try:
        one = Table((), (series,), np.zeros(1, np.int64))
        moment_ns = int(read_time_column(replace(source, warnings=[]), one, 0, None).values[0])
    except InputError:
        return None
    return moment_ns if moment_ns >= UNIX_FROM_NS else None
