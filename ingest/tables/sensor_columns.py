"""Groups a table's columns into sensors, and finds the rows that each one fills."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError, Problem, quoted
from ingest.reader_interface import Source
from ingest.recording import default_channels
from ingest.stream_kinds import QUANTITY_SPECS, Kind
from ingest.tables.column_names import AXIS, TIME, UNKNOWN, Layout
from ingest.tables.table import Table
from ingest.unit_inference import storage_type
from ingest.units import QUANTITIES


@dataclass(frozen=True)
class SensorColumns:
    quantity: str
    side: str
    channels: tuple[str, ...]
    columns: tuple[int, ...]

    @property
    def kind(self) -> Kind:
        return _kind(self.quantity)


def find_sensors(
    source: Source, table: Table, layout: Layout
) -> tuple[list[SensorColumns], list[int]]:
    """Return the sensors, accelerometers first, and the columns that belong to none."""
    found: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    leftover = []
    for index, column in enumerate(layout.columns):
        if column.role in (UNKNOWN, AXIS):
            leftover.append(index)
        elif column.role in QUANTITIES and column.role != TIME and not table.is_missing(index):
            channels = found[column.role, column.side]
            if column.channel in channels:
                raise InputError(
                    f"{quoted(table.title(channels[column.channel]))} and "
                    f"{quoted(table.title(index))} both mean the same {column.role} channel. "
                    'Name the columns, with "" to leave one out or a side as in left_acc_x: '
                    "--columns, or columns = [...] in study.toml."
                )
            channels[column.channel] = index

    def complete(quantity: str, side: str) -> bool:
        spec = QUANTITY_SPECS[quantity]
        return set(spec.channels[: spec.min_channels]) <= set(found.get((quantity, side), ()))

    sensors = []
    for quantity, side in sorted(found, key=lambda s: (QUANTITIES.index(s[0]), s[1])):
        columns, usable = found[quantity, side], complete(quantity, side)
        if not usable:
            present = ", ".join(sorted(columns))
            source.warn(f"{quantity} has values only for {present}, so it is not a stream.")
        elif quantity in ("gravity", "user_acc"):
            paired = complete("gravity", side) and complete("user_acc", side)
            usable = paired and not complete("acc", side)
            if quantity == "user_acc" and not (paired or complete("acc", side)):
                source.warn("acceleration without gravity is a stream only beside gravity columns.")
        if usable:
            names = _in_order(_kind(quantity), list(columns))
            sensors.append(
                SensorColumns(quantity, side, names, tuple(columns[name] for name in names))
            )
        else:
            leftover += columns.values()
    return sensors, sorted(leftover)


def read_values(table: Table, sensor: SensorColumns) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Read a sensor's values in every row, and mark the rows in which it has any."""
    values = np.empty((len(table), len(sensor.columns)), storage_type(sensor.quantity), order="F")
    absent = np.ones(len(table), bool)
    problems: list[Problem] = []
    for position, index in enumerate(sensor.columns):
        try:
            absent &= np.isnan(table.numbers(index, out=values[:, position]))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return values, ~absent


def _kind(quantity: str) -> Kind:
    return Kind.ACC if quantity in ("gravity", "user_acc") else Kind(quantity)


def _in_order(kind: Kind, channels: list[str]) -> tuple[str, ...]:
    if kind.spec.channels:
        return default_channels(kind, len(channels))
    named = [name for name in kind.spec.channel_columns if name in channels]
    return (*named, *sorted(set(channels) - set(named), key=lambda name: int(name[2:] or 0)))
