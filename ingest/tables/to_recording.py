"""Builds a `Recording` from a table and its layout."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ingest.clock_recovery import Timeline
from ingest.errors import InputError, Problem, quoted
from ingest.reader_interface import Source
from ingest.recording import Recording, Span, UnknownData
from ingest.sample_rates import Floats, measure_rate_hz
from ingest.stream_kinds import Kind
from ingest.tables.clock_selection import TableClock
from ingest.tables.column_names import FLAG, LABEL, SKIP, Layout
from ingest.tables.sensor_columns import SensorColumns, find_sensors, read_values
from ingest.tables.sensor_streams import SensorSamples, build_streams
from ingest.tables.table import Table, blank_cells

_NO_LABEL = ["nan", "n/a", "#n/a", "null"]
_UNMARKED = ["", "0", "false", "no"]


def build_recording(
    source: Source, table: Table, layout: Layout, beside: Recording | None = None
) -> Recording:
    """Build the recording, going on past a problem where possible to report all together.

    `beside` is another part of the file, whose accelerometer may show a gyroscope's unit.
    """
    sensors, leftover = find_sensors(source, table, layout)
    if not sensors:
        return _without_sensors(source, table, layout, leftover)
    fast = any(sensor.kind.spec.samples_evenly for sensor in sensors)
    clock = TableClock(source, table, layout, [sensor.columns[0] for sensor in sensors], fast=fast)
    table = clock.table
    damage: list[Problem] = []
    reasons: list[Problem] = []
    readings = {}
    for sensor in sensors:
        try:
            readings[sensor] = read_values(table, sensor)
        except InputError as error:
            if _is_damaged(table, sensor):
                damage += error.problems
            else:
                reasons.append(error.problems[0])
            leftover += sensor.columns
    try:
        timeline = clock.timeline()
    except InputError as error:
        raise InputError(*error.problems, *damage) from None

    missing = _missing_samples(table, [filled for _, filled in readings.values()], leftover)
    samples = []
    for sensor, (values, filled) in readings.items():
        rows = filled | missing if filled.mean() >= 0.5 or len(readings) == 1 else filled
        if not filled.any():
            leftover += sensor.columns
        elif rows.all():
            samples.append(SensorSamples(sensor, values, clock.times_of(None)))
        else:
            samples.append(SensorSamples(sensor, values[rows], clock.times_of(rows)))
    acc = beside.stream(Kind.ACC) if beside else None
    if beside and acc and beside.clock is timeline.clock:
        acc = acc.shifted((beside.start_ns - timeline.start_ns) / 1e9)
    built = build_streams(source, layout, samples, acc)
    reasons += built.reasons
    if damage or (reasons and not built.streams):
        raise InputError(*damage, *reasons)
    for reason in reasons:
        source.warn(f"{reason.message} Until then, that sensor is unknown data.", reason.line)
    rate_hz = max((s.rate_hz for s in built.streams), default=0.0)
    unknown = sorted(leftover + built.unread + clock.stray_columns())
    source.used_options.update(f"units.{sensor.quantity}" for sensor in sensors)
    only_gravity = built.gravity is not None and not built.streams and len(unknown) == 3
    quiet = replace(source, warnings=[])
    if only_gravity:
        source.warn("gravity becomes a stream only when added to acceleration without it.")
    return Recording(
        streams=tuple(built.streams),
        spans=_spans(table, layout, timeline, rate_hz),
        unknown=_keep_unknown(
            quiet if only_gravity else source, table, layout, unknown, timeline.times_s
        ),
        clock=timeline.clock,
        start_ns=timeline.start_ns,
        gravity=built.gravity,
        clock_readings=clock.readings(),
    ).from_first_sample()


def _is_damaged(table: Table, sensor: SensorColumns) -> bool:
    """Tell a waveform with faulty cells, which must be corrected, from what is just not one."""
    return sensor.kind.spec.samples_evenly and all(map(table.is_numeric, sensor.columns))


def _missing_samples(
    table: Table, filled: Sequence[NDArray[np.bool_]], leftover: Sequence[int]
) -> NDArray[np.bool_]:
    """Mark the rows that no sensor fills, unless they belong to something else, such as markers."""
    empty = np.ones(len(table), bool)
    for rows in filled:
        empty &= ~rows
    if empty.all() or not empty.any() or (leftover and empty.mean() > 0.5):
        return np.zeros_like(empty)
    missing = empty.copy()
    for index in leftover:
        written = ~blank_cells(table.cells[index]).to_numpy()
        if written[~empty].mean() < 0.5:
            missing &= ~written
    return missing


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
        clock_readings=clock.readings(),
    )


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
            "give it a name such as acc_x, ppg1, ecg or heart_rate: --columns OLD=NEW, or "
            'columns = { OLD = "NEW" } in study.toml.'
        )
    return tuple(kept)
