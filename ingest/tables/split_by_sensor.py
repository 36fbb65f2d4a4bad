"""Splits a table that holds several devices, sensors or clocks into plain ones."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ingest.errors import InputError, quoted
from ingest.reader_interface import Source
from ingest.stream_kinds import QUANTITY_SPECS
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
from ingest.tables.one_person import check_one_person
from ingest.tables.table import Table, blank_cells
from ingest.tables.timestamp_parser import read_time_column
from ingest.units import QUANTITIES

Part = tuple[Table, Layout]

_ORIGIN = re.compile(
    r"(sensor|device|earbud|earpiece|earphone|bud|ear|imu|node)(id|name|type|side|address|number|no)?|side|type|mac"
    r"|(mac)?address"
)
_PLACE = re.compile(r"position|placement|location|source|stream|tag|name|id|wornat")
_MAX_ORIGINS = 16


def split_table(source: Source, table: Table, layout: Layout) -> list[Part]:
    check_one_person(source, table, layout)
    _warn_of_duplicate_rows(source, table, layout)
    return [part for rows in _by_origin(source, table, layout) for part in _by_clock(*rows)]


def is_origin_column(name: str) -> bool:
    """Return whether a column says which sensor or device each row is from."""
    return _ORIGIN.fullmatch(normalize_name(name)) is not None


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
    for index, name in enumerate(table.names):
        if layout.columns[index].role not in (UNKNOWN, VALUE):
            continue
        if not (is_origin_column(name) or _has_few_values(table, index)):
            continue
        origins = table.text(index).str.to_lowercase()
        if not _tells_origin(source, table, layout, normalize_name(name), origins):
            continue
        if origins.n_unique() > _MAX_ORIGINS:
            raise InputError(
                f"{quoted(name)} has over {_MAX_ORIGINS} values. Split the file by it."
            )
        if table.with_empty_rows() is not table and not _columns(layout, TIME):
            source.warn(
                f"empty rows have no {quoted(name)}, so the gaps that they mark are unseen."
            )
        if not is_origin_column(name) and not side_mentioned_in(origins[0]):
            source.warn(
                f"the rows were split into sensors by {quoted(name)}. If it names people, give "
                "each participant their own file."
            )
        parts = []
        for origin in origins.unique(maintain_order=True):
            columns = [with_sensor(c, sensor_mentioned_in(origin)) for c in layout.columns]
            columns = [_with_side(column, side_mentioned_in(origin)) for column in columns]
            columns[index] = Column(SKIP)
            rows = table.reordered((origins == origin).arg_true().to_numpy().astype(np.intp))
            rows = replace(rows, empty_lines=())
            parts += _by_origin(source, rows, replace(layout, columns=tuple(columns)))
        return parts
    return [(table, layout)]


def _has_few_values(table: Table, index: int) -> bool:
    cells = table.cells[index]
    return 1 < cells.gather_every(max(1, len(cells) // 2000) | 1).n_unique() <= _MAX_ORIGINS


def _tells_origin(
    source: Source, table: Table, layout: Layout, name: str, origins: pl.Series
) -> bool:
    """Tell a column of devices or sensors from one of annotations, such as the leading foot."""
    distinct = [origin for origin in origins.unique().head(_MAX_ORIGINS + 1) if origin]
    changes = (origins != origins.shift(1)).arg_true().to_numpy().astype(np.intp)
    own, sensors = is_origin_column(name), list(map(sensor_mentioned_in, distinct))
    if _columns(layout, AXIS, VALUE) and any(sensors) and (own or (all(sensors) and len(changes))):
        return True
    if len(distinct) < 2:
        return False
    sides = set(map(side_mentioned_in, distinct)) == {"left", "right"}
    if own and (name != "type" or sides or len(changes) > 2 * len(distinct)):
        return True
    if len(distinct) > _MAX_ORIGINS:
        return False
    if len(changes) > len(origins) // 10:
        rows_each = origins.unique_counts().to_numpy()
        taking_turns = len(changes) > len(origins) // 3 and rows_each.min() >= 10
        return taking_turns and _jumps_between(table, layout, origins, changes)
    placed = own or _PLACE.fullmatch(name) is not None
    if clocks := _columns(layout, TIME):
        return (sides or placed) and _steps_back(source, table, clocks[0], changes)
    return sides and placed and len(changes) == 1


def _jumps_between(
    table: Table, layout: Layout, origins: pl.Series, changes: NDArray[np.intp]
) -> bool:
    """Return whether values are far nearer to their own origin's last row than to the row above."""
    own_rows = np.flatnonzero((origins.head(4000) == origins[0]).to_numpy())
    head, changes = table.reordered(np.arange(min(len(table), 4000))), changes[changes < 4000]
    across = within = 0.0
    for index in _columns(layout, AXIS, *QUANTITY_SPECS)[:3]:
        try:
            values = np.nan_to_num(head.numbers(index))
        except InputError:
            continue
        if len(own_rows) >= 10 and len(changes):
            with np.errstate(over="ignore"):
                across += float(np.median(np.abs(values[changes] - values[changes - 1])))
                within += float(np.median(np.abs(np.diff(values[own_rows]))))
    return across > 3 * within


def _steps_back(source: Source, table: Table, clock: int, changes: NDArray[np.intp]) -> bool:
    seams = table.reordered(np.column_stack([changes - 1, changes]).ravel())
    try:
        stamps = read_time_column(replace(source, warnings=[]), seams, clock, None).values
    except InputError:
        return False
    return bool(np.mean(stamps[1::2] < stamps[::2]) > 0.3)


def _columns(layout: Layout, *roles: str) -> list[int]:
    return [at for at, column in enumerate(layout.columns) if column.role in roles]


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
