"""Builds a `Recording` from a table and its layout."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ingest.clock_recovery import Timeline
from ingest.errors import InputError, Problem, quoted
from ingest.reader_interface import Source
from ingest.recording import Recording, Span, Stream, UnknownData
from ingest.sample_rates import Floats, measure_rate_hz
from ingest.stream_kinds import Kind
from ingest.tables.clock_selection import TableClock
from ingest.tables.column_names import FLAG, LABEL, SKIP, Layout
from ingest.tables.sensor_columns import SensorColumns, find_sensors, read_values
from ingest.tables.table import Table
from ingest.unit_inference import RawSamples, standardize
from ingest.units import find_unit

_NO_LABEL = ["nan", "n/a", "#n/a", "null"]
_UNMARKED = ["", "0", "false", "no"]


def build_recording(source: Source, table: Table, layout: Layout) -> Recording:
    """Build the recording, going on past a problem where possible to report all together."""
    sensors, leftover = find_sensors(source, table, layout)
    if not sensors:
        return _without_sensors(source, table, layout, leftover)
    fast = any(sensor.kind.spec.samples_evenly for sensor in sensors)
    clock = TableClock(source, table, layout, [sensor.columns[0] for sensor in sensors], fast=fast)
    table = clock.table
    problems: list[Problem] = []
    readings = {}
    for sensor in sensors:
        try:
            readings[sensor] = read_values(table, sensor)
        except InputError as error:
            problems += error.problems
    try:
        timeline = clock.timeline()
    except InputError as error:
        raise InputError(*error.problems, *problems) from None

    # A sensor skips other sensors' rows. A row that no sensor fills is a missing sample.
    empty_rows = ~np.any([filled for _, filled in readings.values()], axis=0)
    if leftover and empty_rows.mean() > 0.5:  # or else the row of a sensor that is not understood
        empty_rows = np.zeros_like(empty_rows)
    streams: dict[tuple[str, str], Stream] = {}
    for sensor, (values, filled) in readings.items():
        rows = filled | empty_rows if filled.mean() >= 0.5 or len(readings) == 1 else filled
        try:
            stream = _stream(
                source, clock, layout, sensor, values, rows, streams.get(("acc", sensor.side))
            )
            if sensor.quantity != "user_acc":
                streams[sensor.quantity, sensor.side] = stream
            elif gravity := streams.pop(("gravity", sensor.side), None):
                streams["acc", sensor.side] = _sum(gravity, stream)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return Recording(
        streams=tuple(streams.values()),
        spans=_spans(table, layout, timeline, max(s.rate_hz for s in streams.values())),
        unknown=_keep_unknown(
            source, table, layout, leftover + clock.stray_columns(), timeline.times_s
        ),
        clock=timeline.clock,
        start_ns=timeline.start_ns,
    ).from_first_sample()


def _without_sensors(
    source: Source, table: Table, layout: Layout, leftover: list[int]
) -> Recording:
    """Keep a table as unknown data. It can be released after review only if it has a clock."""
    trial = replace(source, warnings=[])
    try:
        clock = TableClock(trial, table, layout, leftover[:1], fast=False)
        timeline = clock.timeline()
    except InputError:
        timeline = None
    if timeline is None or not leftover:
        return Recording((), unknown=_keep_unknown(source, table, layout, range(len(table.cells))))
    source.warnings.extend(trial.warnings)
    table, times_s = clock.table, timeline.times_s
    return Recording(
        streams=(),
        spans=_spans(table, layout, timeline, measure_rate_hz(times_s)),
        unknown=_keep_unknown(source, table, layout, leftover + clock.stray_columns(), times_s),
        clock=timeline.clock,
        start_ns=timeline.start_ns,
    )


def _stream(
    source: Source,
    clock: TableClock,
    layout: Layout,
    sensor: SensorColumns,
    values: Floats,
    rows: NDArray[np.bool_],
    acc: Stream | None,
) -> Stream:
    quantity, located = sensor.quantity, sensor.kind is Kind.LOCATION
    if not rows.any():
        raise InputError(f"the {quantity} columns hold no finite number. Remove them.")
    values, times_s = (
        (values, clock.times_of(None)) if rows.all() else (values[rows], clock.times_of(rows))
    )
    units = [layout.columns[index].unit for index in sensor.columns]
    if located and units[2:] and units.pop().casefold() not in ("", "m"):
        raise InputError("altitude must be in metres. Convert it, or leave its column out.")
    distinct = {find_unit(quantity, unit) for unit in units if unit}
    if len(distinct) > 1 and quantity not in source.options.units:
        raise InputError(
            f"the {quantity} columns state different units: "
            f"{', '.join(map(quoted, units))}. Convert them to one."
        )
    raw = RawSamples(quantity, values, times_s, layout.units.get(quantity, ""), max(units, key=len))
    samples = standardize(source, raw, acc)
    if located:
        check_coordinates(samples)
    stream = Stream.timed(
        sensor.kind, samples, times_s, sensor.channels if all(sensor.channels) else ()
    )
    return replace(stream, side=sensor.side, bone_conduction=layout.bone_conduction)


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
    """Make a span of each stretch of rows with the same label, or with the same flag set."""
    spans = []
    times_s, period_s = timeline.times_s, 1 / rate_hz if rate_hz else 0.0
    for index, column in enumerate(layout.columns):
        if column.role not in (LABEL, FLAG):
            continue
        labels = table.text(index)
        labels = labels.set(labels.str.to_lowercase().is_in(_NO_LABEL), "")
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
    indices: Iterable[int],
    times_s: Floats | None = None,
) -> tuple[UnknownData, ...]:
    kept = []
    for index in indices:
        if table.is_blank(index) or layout.columns[index].role == SKIP:
            continue
        try:
            values = table.exact_numbers(index)
        except InputError:
            values = table.text(index).to_numpy()
        kept.append(UnknownData(table.title(index), layout.columns[index].unit, values, times_s))
    if kept:
        names = ", ".join(quoted(column.name) for column in kept[:12])
        source.warn(
            f"not understood, and kept apart as an unknown data type: {names}"
            f"{f' and {len(kept) - 12} more' if len(kept) > 12 else ''}. To have a column read, "
            "name it: --columns time,acc_x,..., or columns = [...] in study.toml."
        )
    return tuple(kept)
