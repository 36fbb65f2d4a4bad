"""Reads logs that name each value on its line, as in `t=120 ax:0.01 ay:0.02 az:0.98`."""

import re
from collections import Counter

import numpy as np
import polars as pl

from ingest.errors import MAX_LINES_LISTED
from ingest.layouts.registry import read_table
from ingest.reader_interface import ReadResult, Source
from ingest.stream_kinds import QUANTITY_SPECS
from ingest.tables.column_names import AXIS, parse_column_name, sensor_mentioned_in
from ingest.tables.table import Table
from ingest.tables.text_encoding import read_utf8

_VALUE = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?Z?|\d\d?:\d\d:\d\d(?:[.:]\d+)?"
    r"|(?<![\w^])[+-]?(?:\d+\.?\d*(?:[eE][+-]?\d+)?|(?i:nan))"
)
_HEAD_LINES = 200


def read(source: Source) -> ReadResult | None:
    """Read the lines that have the most common wording. None if no sensor is named in it."""
    data = read_utf8(source)
    head = [line[:2000] for line in data[:200_000].decode(errors="replace").split("\n")]
    wordings = Counter(_wording(line) for line in head[:_HEAD_LINES] if _VALUE.search(line))
    if not wordings:
        return None
    wording, count = wordings.most_common(1)[0]
    names = _names(wording)
    roles = {parse_column_name(name).role for name in names}
    if count < max(3, 0.8 * wordings.total()) or not roles & {*QUANTITY_SPECS, AXIS}:
        return None
    source.limits.check("columns", len(names), "the number of columns")
    source.used_options.add("encoding")
    rows, lines, others = [], [], []
    for number, line in enumerate(data.decode().split("\n"), 1):
        if _wording(line) == wording:
            rows.append(_VALUE.findall(line))
            lines.append(number)
        elif rows and line.strip():
            others.append(number)
    if not rows:
        return None
    if others:
        listed = ", ".join(map(str, others[:MAX_LINES_LISTED]))
        source.warn(
            f"{len(others):,} lines are worded unlike the rest, and were left out: {listed}."
        )
    cells = tuple(pl.Series(column, dtype=pl.String) for column in zip(*rows, strict=True))
    return read_table(source, Table(names, cells, np.array(lines), decimal="."), "labelled-text")


def _wording(line: str) -> tuple[str, ...]:
    return tuple(" ".join(text.split()) for text in _VALUE.split(line))


def _names(wording: tuple[str, ...]) -> tuple[str, ...]:
    """Name each value by the words before it. A sensor's name also covers the axes after it."""
    names: list[str] = []
    sensor, nth = "", 0
    for before in wording[:-1]:
        # A unit after the last value ends at a separator, as in `0.98 g, gx:`.
        unit, _, key = before.rpartition("," if "," in before else "|")
        if names and (unit := unit.strip(" ])}")):
            names[-1] += f" ({unit})"
        key = key.strip(" \t:=[](){}<>-;\"'")
        if sensor_mentioned_in(key):
            sensor, nth = re.sub(r"(?i)[\W_]+[xyz]$|(?<=[a-z])[XYZ]$", "", key), 0
        if not key and sensor and 0 < nth < 3:
            names[-1] = names[-1] if nth > 1 else f"{sensor} x"
            key = f"{sensor} {'xyz'[nth]}"
        elif key.casefold() in ("x", "y", "z"):
            key = f"{sensor} {key}".strip()
        names.append(key)
        nth += 1
    return tuple(names)
