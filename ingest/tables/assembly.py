"""From a table and its layout to a `Recording`."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ingest.clocks import Timeline
from ingest.physics import Raw, standardize
from ingest.problems import InputError, Problem, quoted
from ingest.recording import MOTION_KINDS, Kind, Recording, Span, Stream, Unknown, default_channels
from ingest.source import Source
from ingest.tables.columns import AXIS, FLAG, LABEL, SKIP, UNKNOWN, Layout
from ingest.tables.table import Table
from ingest.tables.table_clock import TableClock
from ingest.timing import Floats
from ingest.units import QUANTITIES, VECTORS, find_unit

Sensor = tuple[str, str]  # quantity and side
T = TypeVar("T")

_FAST = (*VECTORS, "ppg", "eeg")
_UNMARKED = ["", "0", "false", "no"]


def assemble(source: Source, table: Table, layout: Layout) -> Recording:
    sensors, leftover = _group_columns(source, table, layout)
    if not sensors:
        return Recording((), unknown=_keep_unknown(source, table, layout, range(len(table.cells))))
    clock = TableClock(source, table, layout, fast=any(q in _FAST for q, _ in sensors))
    table = clock.table
    problems: list[Problem] = []

    def attempt(step: Callable[[], T]) -> T | None:
        """Runs a step and notes its problems, so that all of them are reported together."""
        try:
            return step()
        except InputError as error:
            problems.extend(p for p in error.problems if p not in problems)
            return None

    streams: dict[Sensor, Stream] = {}
    timeline = attempt(clock.timeline)
    for sensor, columns in sensors.items():
        acc = streams.get(("acc", sensor[1]))
        if stream := attempt(lambda: _stream(source, clock, layout, sensor, columns, acc)):  # noqa: B023
            streams[sensor] = stream
        if sensor[0] == "user_acc" and {sensor, ("gravity", sensor[1])} <= streams.keys():
            total = attempt(lambda: _sum(streams.pop(("gravity", sensor[1])), streams.pop(sensor)))  # noqa: B023
            streams |= {("acc", sensor[1]): total} if total else {}
    if problems or timeline is None:
        raise InputError(*problems)
    return Recording(
        streams=tuple(streams.values()),
        spans=_spans(table, layout, timeline, max(s.rate_hz for s in streams.values())),
        unknown=_keep_unknown(source, table, layout, leftover, timeline.times_s),
        clock=timeline.clock,
        start_ns=timeline.start_ns,
    ).from_first_sample()


def _group_columns(
    source: Source, table: Table, layout: Layout
) -> tuple[dict[Sensor, dict[str, int]], list[int]]:
    """Each sensor's columns by channel, and the columns that make up no sensor."""
    found: dict[Sensor, dict[str, int]] = defaultdict(dict)
    leftover = []
    for index, column in enumerate(layout.columns):
        if column.role in (UNKNOWN, AXIS):
            leftover.append(index)
        elif column.role in QUANTITIES[1:] and not table.is_blank(index):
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
        channels = set(found.get((quantity, side), ()))
        if quantity == "location":
            return {"latitude", "longitude"} <= channels
        return channels == set("xyz") if quantity in VECTORS else True

    sensors = {}
    for quantity, side in sorted(found, key=lambda s: (QUANTITIES.index(s[0]), s[1])):
        usable = complete(quantity, side)
        if quantity in ("gravity", "user_acc"):
            usable = complete("gravity", side) and complete("user_acc", side)
            usable = usable and not complete("acc", side)
        if usable:
            sensors[quantity, side] = found[quantity, side]
        else:
            leftover += found[quantity, side].values()
            if not complete(quantity, side):
                present = ", ".join(sorted(found[quantity, side]))
                source.warn(f"{quantity} has values only for {present}, so it is not a stream.")
            elif quantity == "user_acc" and not complete("acc", side):
                source.warn("acceleration without gravity is a stream only beside gravity columns.")
    return sensors, sorted(leftover)


def _stream(
    source: Source,
    clock: TableClock,
    layout: Layout,
    sensor: Sensor,
    columns: dict[str, int],
    acc: Stream | None,
) -> Stream | None:
    quantity, side = sensor
    kind = Kind.ACC if quantity in ("gravity", "user_acc") else Kind(quantity)
    if kind in MOTION_KINDS or kind is Kind.LOCATION:
        channels = default_channels(kind, len(columns))
    else:
        order = ["red", "ir", "green", "ambient"]
        channels = tuple(
            sorted(
                columns,
                key=lambda c: order.index(c) if c in order else len(order) + int(c[2:] or 0),
            )
        )
    indices = [columns[channel] for channel in channels]
    values, rows = _sampled_rows(clock.table, indices)
    if not len(values):
        raise InputError(
            f"the {quantity} columns hold no numbers. Leave them out by naming "
            'them "": --columns, or columns = [...] in study.toml.'
        )
    times_s = clock.times_of(rows)
    header_units = [layout.columns[i].unit for i in indices[: 2 if kind is Kind.LOCATION else None]]
    distinct = {find_unit(quantity, unit) for unit in header_units if unit}
    if len(distinct) > 1 and quantity not in source.options.units:
        raise InputError(
            f"the {quantity} columns state different units: "
            f"{', '.join(map(quoted, header_units))}. Convert them to one."
        )
    header_unit = max(header_units, key=len)
    raw = Raw(quantity, values, times_s, layout.units.get(quantity, ""), header_unit)
    samples = standardize(source, raw, acc)
    if kind is Kind.LOCATION:
        check_coordinates(samples)
        if len(indices) == 3 and layout.columns[indices[2]].unit.casefold() not in ("", "m"):
            raise InputError("altitude must be in metres. Convert it, or leave its column out.")
    stream = Stream.timed(kind, samples, times_s, () if channels == ("",) else channels)
    return replace(stream, side=side, bone_conduction=layout.bone_conduction)


def _sampled_rows(table: Table, indices: list[int]) -> tuple[Floats, NDArray[np.bool_] | None]:
    """A sensor's values, and which rows have any where sensors of different rates share a table."""
    values = np.empty((len(table), len(indices)), order="F")
    absent = np.ones(len(table), bool)
    problems: list[Problem] = []
    for position, index in enumerate(indices):
        try:
            absent &= np.isnan(table.numbers(index, out=values[:, position]))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return (values[~absent], ~absent) if absent.any() else (values, None)


def check_coordinates(samples: Floats) -> None:
    if (np.abs(samples[:, :2]) > (90, 180)).any():
        raise InputError("a latitude or longitude is out of range. Write them in decimal degrees.")


def _sum(gravity: Stream, movement: Stream) -> Stream:
    if not np.array_equal(gravity.times_s, movement.times_s):
        raise InputError(
            "gravity and user acceleration are filled in on different rows, so they "
            "cannot be added. Export them together."
        )
    return replace(gravity, samples=gravity.values + movement.values)


def _spans(table: Table, layout: Layout, timeline: Timeline, rate_hz: float) -> tuple[Span, ...]:
    """A span for each stretch of rows with the same label, or with the same flag set."""
    spans = []
    times_s, period_s = timeline.times_s, 1 / rate_hz if rate_hz else 0.0
    for index, column in enumerate(layout.columns):
        if column.role not in (LABEL, FLAG):
            continue
        labels = table.text(index)
        if column.role == FLAG:
            marked = ~labels.str.to_lowercase().is_in(_UNMARKED)
            labels = marked.replace_strict({True: column.channel, False: ""})
        changes = (labels != labels.shift(1)).arg_true().to_list()
        for first, end in pairwise([0, *changes, len(labels)]):
            if labels[first]:
                end_s = min([times_s[end - 1] + period_s, *times_s[end : end + 1]])
                spans.append(Span(float(times_s[first]), float(end_s), labels[first]))
    return tuple(sorted(spans, key=lambda span: span.start_s))


def _keep_unknown(
    source: Source,
    table: Table,
    layout: Layout,
    indices: range | list[int],
    times_s: Floats | None = None,
) -> tuple[Unknown, ...]:
    kept = []
    for index in indices:
        if table.is_blank(index) or layout.columns[index].role == SKIP:
            continue
        try:
            values = table.exact_numbers(index)
        except InputError:
            values = table.text(index).to_numpy()
        kept.append(Unknown(table.title(index), layout.columns[index].unit, values, times_s))
    if kept:
        names = ", ".join(quoted(column.name) for column in kept[:12])
        source.warn(
            f"not understood, and kept apart as an unknown data type: {names}"
            f"{f' and {len(kept) - 12} more' if len(kept) > 12 else ''}. To have a column read, "
            "name it: --columns time,acc_x,..., or columns = [...] in study.toml."
        )
    return tuple(kept)
