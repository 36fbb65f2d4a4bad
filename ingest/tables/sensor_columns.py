"""Groups a table's columns into sensors, and finds the rows that each one fills."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import count
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError, Problem, quoted
from ingest.reader_interface import Source
from ingest.stream_kinds import QUANTITY_SPECS, XYZ, Kind
from ingest.tables.column_names import AXIS, INTERVAL, TIME, UNKNOWN, VALUE, Layout
from ingest.tables.table import Table
from ingest.unit_inference import storage_type
from ingest.units import QUANTITIES

_BONE = re.compile(r"(?i)(?<![a-z])(bone|vpu)")  # a voice pick-up unit is one too
_Channels = dict[str, int]  # each channel's column


@dataclass(frozen=True)
class SensorColumns:
    quantity: str
    side: str
    channels: tuple[str, ...]
    columns: tuple[int, ...]
    bone_conduction: bool = False

    @property
    def kind(self) -> Kind:
        return Kind.ACC if self.quantity == "gravity" else Kind(self.quantity)


def find_sensors(
    source: Source, table: Table, layout: Layout
) -> tuple[list[SensorColumns], list[int]]:
    """Return the sensors, accelerometers first, and the columns that belong to none."""
    found: dict[tuple[str, str, str], list[_Channels]] = defaultdict(list)
    leftover = []
    for index, column in enumerate(layout.columns):
        if column.role in (UNKNOWN, AXIS, VALUE, INTERVAL):
            leftover.append(index)
        elif column.role in QUANTITIES and column.role != TIME and not table.is_missing(index):
            _place(
                found[column.role, column.side, column.sensor], column.role, column.channel, index
            )

    sensors = []
    body_axes: list[str] = []
    for quantity, side, name in sorted(found, key=lambda s: (QUANTITIES.index(s[0]), s[1])):
        spec = QUANTITY_SPECS[quantity]
        for named in found[quantity, side, name]:
            channels = _with_axes(source, table, quantity, named, body_axes)
            if set(spec.channels[: spec.min_channels]) <= set(channels):
                names = _in_order(quantity, list(channels))
                columns = tuple(channels[name] for name in names)
                titles = (
                    PurePosixPath(source.name).stem,
                    table.name,
                    table.title(columns[0]),
                    name,
                )
                bone = any(map(_BONE.search, titles))
                sensors.append(SensorColumns(quantity, side, names, columns, bone))
                leftover += set(channels.values()) - set(columns)
                continue
            if len(channels) > 1 or layout.columns[min(channels.values())].given:
                present = ", ".join(sorted(channels))
                source.warn(f"{quantity} has values only for {present}, so it is not a stream.")
            leftover += channels.values()
    return sensors, sorted(leftover)


def _place(sensors: list[_Channels], quantity: str, channel: str, index: int) -> None:
    """Add a column to the first sensor that lacks its channel. The same name again is another."""
    if QUANTITY_SPECS[quantity].multichannel and not channel:
        taken = sensors[0] if sensors else {}
        channel = next(
            f"ch{number}" for number in count(len(taken) + 1) if f"ch{number}" not in taken
        )
    free = next((sensor for sensor in sensors if channel not in sensor), None)
    if free is None:
        sensors.append(free := {})
    free[channel] = index


def _with_axes(
    source: Source, table: Table, quantity: str, named: _Channels, body_axes: list[str]
) -> _Channels:
    """Call numbered or anatomical axes x, y and z, in the order of the first such sensor."""
    axes = QUANTITY_SPECS[quantity].channels
    if "x" not in axes or len(named) != len(axes) or named.keys() & set(XYZ):
        return named
    numbered = all(map(str.isdecimal, named))
    if not numbered and set(body_axes) != set(named):
        body_axes[:] = named
    columns = [named[name] for name in (sorted(named) if numbered else body_axes)]
    if not numbered or quantity == Kind.ORIENTATION:
        titles = ", ".join(quoted(table.title(index)) for index in columns)
        source.warn(f"{titles} were read as {', '.join(axes)} of {quantity}, in that order.")
    return dict(zip(axes, columns, strict=True))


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


def _in_order(quantity: str, channels: list[str]) -> tuple[str, ...]:
    spec = QUANTITY_SPECS[quantity]
    if spec.channels:
        return tuple(name for name in spec.channels if name in channels)
    named = [name for name in spec.channel_columns if name in channels]
    others = [name for name in channels if name not in named]
    if all(name[2:].isdecimal() and name.startswith("ch") for name in others):
        others.sort(key=lambda name: int(name[2:]))
    return (*named, *others)
