"""Splits a table that holds several devices, sensors or clocks into plain ones."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from ingest.errors import InputError, Problem, quoted
from ingest.reader_interface import Source
from ingest.tables.column_names import (
    AXIS,
    SIDE_WORDS,
    SKIP,
    TIME,
    Column,
    Layout,
    sensor_mentioned_in,
)
from ingest.tables.header_detection import normalize_name
from ingest.tables.table import Table, blank_cells
from ingest.units import QUANTITIES

Part = tuple[Table, Layout]

_PERSON = re.compile(r"(participant|subject|user|person)(id|name|no|number)?")
_ORIGIN = re.compile(r"(sensor|device|earbud|bud|ear)(id|name|type|side)?|side|type|mac|address")
_MAX_ORIGINS = 16


def split_table(source: Source, table: Table, layout: Layout) -> list[Part]:
    _check_one_person(table)
    _warn_of_duplicate_rows(source, table, layout)
    return [part for rows in _by_origin(table, layout) for part in _by_clock(*rows)]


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
                raise InputError(Problem(message, line=int(table.lines[row])))


def _warn_of_duplicate_rows(source: Source, table: Table, layout: Layout) -> None:
    if any(column.role == TIME for column in layout.columns) and len(table) >= 20:
        head = pl.DataFrame({str(i): cells.head(2000) for i, cells in enumerate(table.cells)})
        if 0.3 < head.n_unique() / len(head) < 0.7:
            source.warn(
                "many rows repeat another exactly, timestamp included. They were kept, so the "
                "rate may be too high. If the recorder wrote them twice, remove the repeats."
            )


def _by_origin(table: Table, layout: Layout) -> list[Part]:
    """Split rows by sensor or device, where a column says that they take turns."""
    bare_axes = any(column.role == AXIS for column in layout.columns)
    for index, name in enumerate(table.names):
        if not is_origin_column(name) or layout.columns[index].role == SKIP:
            continue
        origins = table.text(index)
        distinct = origins.unique(maintain_order=True).to_list()
        named = bare_axes and any(map(sensor_mentioned_in, distinct[:_MAX_ORIGINS]))
        interleaved = (origins != origins.shift(1)).sum() > 2 * len(distinct)
        if not (named or interleaved):
            continue
        if len(distinct) > _MAX_ORIGINS:
            raise InputError(
                f"{quoted(name)} has over {_MAX_ORIGINS} values. Split the file by it."
            )
        parts = []
        for origin in distinct:
            columns = [_from_origin(column, origin) for column in layout.columns]
            columns[index] = Column(SKIP)
            rows = table.reordered((origins == origin).arg_true().to_numpy().astype(np.intp))
            parts += _by_origin(rows, replace(layout, columns=tuple(columns)))
        return parts
    return [(table, layout)]


def _from_origin(column: Column, origin: str) -> Column:
    role = sensor_mentioned_in(origin) or AXIS if column.role == AXIS else column.role
    side = SIDE_WORDS.get(origin.casefold(), "") if role != TIME else ""
    return replace(column, role=role, side=column.side or side)


def _by_clock(table: Table, layout: Layout) -> list[Part]:
    """Split columns by clock, where sensors that stand side by side each have their own."""
    clocks = [index for index, column in enumerate(layout.columns) if column.role == TIME]
    titles = [normalize_name(table.title(index)) for index in clocks]

    def clock_of(index: int, column: Column) -> int | None:
        own = [
            at
            for at in clocks
            if (clock := layout.columns[at]) != Column(TIME, unit=clock.unit)
            and clock.side in ("", column.side)
            and clock.channel in ("", column.role)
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
