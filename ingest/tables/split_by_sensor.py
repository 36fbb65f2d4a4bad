"""Splits a table that holds several devices, sensors or clocks into plain ones."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ingest.errors import InputError, Problem, quoted
from ingest.reader_interface import Source
from ingest.tables.column_names import (
    AXIS,
    SKIP,
    TIME,
    UNKNOWN,
    VALUE,
    Column,
    Layout,
    sensor_mentioned_in,
    side_mentioned_in,
    with_sensor,
)
from ingest.tables.header_detection import normalize_name
from ingest.tables.table import Table, blank_cells
from ingest.tables.timestamp_parser import read_time_column
from ingest.units import QUANTITIES

Part = tuple[Table, Layout]

_PERSON = re.compile(r"(participant|subject|user|person)(id|name|no|number)?")
_ORIGIN = re.compile(
    r"(sensor|device|earbud|bud|ear|imu|node)(id|name|type|side|address|number|no)?|side|type|mac"
    r"|(mac)?address"
)
_PLACE = re.compile(r"(?i)position|placement|location|source|stream|tag")
_MAX_ORIGINS = 16


class SeveralPeople(InputError):
    """A table holds more than one person, so no part of its file may be kept as one person's."""


def split_table(source: Source, table: Table, layout: Layout) -> list[Part]:
    _check_one_person(table)
    _warn_of_duplicate_rows(source, table, layout)
    return [part for rows in _by_origin(source, table, layout) for part in _by_clock(*rows)]


def is_origin_column(name: str) -> bool:
    """Return whether a column says which sensor or device each row is from."""
    return _ORIGIN.fullmatch(normalize_name(name)) is not None


def _check_one_person(table: Table) -> None:
    for index, name in enumerate(table.names):
        if _PERSON.fullmatch(normalize_name(name)):
            people = table.text(index)
            named = people.filter(people != "")
            if named.n_unique() > 1:
                row = ((people != named[0]) & (people != "")).arg_true()[0]
                message = f"{quoted(name)} changes here. Give each participant their own file."
                raise SeveralPeople(Problem(message, line=int(table.lines[row])))


def _warn_of_duplicate_rows(source: Source, table: Table, layout: Layout) -> None:
    if any(column.role == TIME for column in layout.columns) and len(table) >= 20:
        head = pl.DataFrame({str(i): cells.head(2000) for i, cells in enumerate(table.cells)})
        if 0.3 < head.n_unique() / len(head) < 0.7:
            source.warn(
                "many rows repeat another exactly, timestamp included. They were kept, so the "
                "rate may be too high. If the recorder wrote them twice, remove the repeats."
            )


def _by_origin(source: Source, table: Table, layout: Layout) -> list[Part]:
    """Split rows by sensor or device, where a column names them, in turns or in blocks."""
    nameless = any(column.role in (AXIS, VALUE) for column in layout.columns)
    for index, name in enumerate(table.names):
        own = is_origin_column(name)
        if layout.columns[index].role not in (UNKNOWN, VALUE) or not (
            own or _may_be_origin(table, index)
        ):
            continue
        origins = table.text(index)
        distinct = origins.unique(maintain_order=True).to_list()
        changes = (origins != origins.shift(1)).arg_true().to_numpy().astype(np.intp)
        first = [origin for origin in distinct[:_MAX_ORIGINS] if origin]
        named = nameless and any(map(sensor_mentioned_in, first))
        sides = {side_mentioned_in(origin) for origin in first} == {"left", "right"}
        overlap = len(first) > 1 and _overlap_in_time(source, table, layout, changes, origins)
        devices = own and normalize_name(name) != "type" and len(first) > 1
        interleaved = len(changes) > 2 * len(distinct)
        if own and (named or interleaved or sides or devices or overlap):
            if len(distinct) > _MAX_ORIGINS:
                raise InputError(
                    f"{quoted(name)} has over {_MAX_ORIGINS} values. Split the file by it."
                )
        elif own or len(distinct) > _MAX_ORIGINS or not (overlap or (named and len(first) > 1)):
            continue
        parts = []
        for origin in distinct:
            columns = [with_sensor(c, sensor_mentioned_in(origin)) for c in layout.columns]
            columns = [_with_side(column, side_mentioned_in(origin)) for column in columns]
            columns[index] = Column(SKIP)
            rows = table.reordered((origins == origin).arg_true().to_numpy().astype(np.intp))
            rows = replace(rows, empty_lines=())
            parts += _by_origin(source, rows, replace(layout, columns=tuple(columns)))
        return parts
    return [(table, layout)]


def _may_be_origin(table: Table, index: int) -> bool:
    """Detect a column of a few words, such as `left` and `right`, whatever its name."""
    cells = table.cells[index]
    if cells.dtype != pl.String or table.is_numeric(index):
        return False
    words = cells.gather_every(max(1, len(cells) // 2000) | 1).unique()
    return 1 < len(words) <= _MAX_ORIGINS and all(
        word
        and (
            side_mentioned_in(word)
            or sensor_mentioned_in(word)
            or _PLACE.search(table.title(index))
        )
        for word in words
    )


def _overlap_in_time(
    source: Source, table: Table, layout: Layout, changes: NDArray[np.intp], origins: pl.Series
) -> bool:
    """Return whether the clock stands still or steps back where the origin changes."""
    clock = next((at for at, column in enumerate(layout.columns) if column.role == TIME), None)
    if len(changes) > len(origins) // 10:
        return True
    if clock is None or not len(changes):
        return False
    seams = table.reordered(np.column_stack([changes - 1, changes]).ravel())
    try:
        stamps = read_time_column(replace(source, warnings=[]), seams, clock, None).values
    except InputError:
        return False
    return bool(np.mean(stamps[1::2] < stamps[::2]) > 0.3)


def _with_side(column: Column, side: str) -> Column:
    return column if column.role == TIME else replace(column, side=column.side or side)


def _by_clock(table: Table, layout: Layout) -> list[Part]:
    """Split columns by clock, where sensors that stand side by side each have their own."""
    clocks = [index for index, column in enumerate(layout.columns) if column.role == TIME]
    titles = [normalize_name(table.title(index)) for index in clocks]

    def clock_of(index: int, column: Column) -> int | None:
        own = [
            at
            for at in clocks
            if any(((clock := layout.columns[at]).side, clock.channel, clock.sensor))
            and clock.side in ("", column.side)
            and clock.channel in ("", column.role)
            and clock.sensor in ("", column.sensor)
        ]
        if not own and len(set(titles)) < len(titles):  # the same name again: the last one before
            own = [at for at in clocks if at < index]
        return own[-1] if own else None

    owners = {
        index: clock_of(index, column)
        for index, column in enumerate(layout.columns)
        if column.role in QUANTITIES and column.role != TIME
    }
    groups = list(dict.fromkeys(owners.values()))
    if len(groups) < 2:
        return [(table, layout)]
    parts = []
    for group in groups:
        own = {index for index, owner in owners.items() if owner == group}
        own |= {at for at in clocks if at == group or (group is None and at not in groups)}
        if group == groups[0]:  # labels and unknown columns go with the first
            own |= set(range(len(table.cells))) - set(owners) - set(clocks)
        columns = (c if index in own else Column(SKIP) for index, c in enumerate(layout.columns))
        # The shorter of two recordings side by side ends in empty cells.
        filled = np.any([~blank_cells(table.cells[index]).to_numpy() for index in own], axis=0)
        if filled.any():
            parts.append(
                (table.reordered(np.flatnonzero(filled)), replace(layout, columns=tuple(columns)))
            )
    return parts or [(table, layout)]
