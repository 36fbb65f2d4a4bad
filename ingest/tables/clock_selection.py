"""Chooses a table's clock among its time columns, and gives each row a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ingest.clock_recovery import (
    Timeline,
    Timestamps,
    UnusableClock,
    recover_timeline,
    timeline_from_rate,
)
from ingest.errors import InputError
from ingest.reader_interface import Source
from ingest.sample_rates import Floats
from ingest.tables.column_names import COUNTER, DATE, TIME, Layout
from ingest.tables.header_detection import normalize_name
from ingest.tables.table import Table, blank_cells
from ingest.tables.timestamp_parser import read_time_column
from ingest.timestamp_smoothing import times_from_counter


class TableClock:
    """A table's clock. Its `table` is the given table with the rows in time order.

    `sensors` has one column of each sensor, which shows the rows that the sensor fills.
    """

    def __init__(
        self, source: Source, table: Table, layout: Layout, sensors: Sequence[int], *, fast: bool
    ) -> None:
        self._source, self._layout, self._fast = source, layout, fast
        self._stamps: Timestamps | None = None
        self._spare: list[int] = []
        self._date = self._column(DATE)
        candidates = [i for i, column in enumerate(layout.columns) if column.role == TIME]
        if not candidates and self._date is not None and ":" in table.text_at(self._date, 0):
            candidates, self._date = [self._date], None

        def rank(index: int) -> tuple[bool, bool, int]:
            """Rank clocks in any column order: numbers before text, Unix before elapsed."""
            first = table.text_at(index, 0)
            return (
                normalize_name(table.title(index)) == "t",
                ":" in first,
                -len(first.split(".")[0]),
            )

        self._candidates = sorted((i for i in candidates if not table.is_blank(i)), key=rank)
        self.table = table
        if self._candidates:
            self.table = self._in_time_order(self._candidates[0], sensors)

    def timeline(self) -> Timeline:
        """Return a time for each row."""
        if isinstance(self._outcome, InputError):
            raise self._outcome
        return self._outcome

    def times_of(self, rows: NDArray[np.bool_] | None) -> Floats:
        """Return the sample times of a sensor that fills only some rows."""
        timeline = self.timeline()
        if rows is None:
            return timeline.times_s
        if self._stamps is None or (np.diff(self._stamps.values) > 0).all():
            return timeline.times_s[rows]
        # Sensors take turns here, so the table's repeats say nothing about one sensor's clock.
        own = replace(self._stamps, values=self._stamps.values[rows], lines=self.table.lines[rows])
        if len(own.values) < 2 or (np.diff(own.values) > 0).mean() < 0.9:
            return timeline.times_s[rows]
        recovered = recover_timeline(self._source, own, fast=self._fast)
        return recovered.times_s + (recovered.start_ns - timeline.start_ns) / 1e9

    def stray_columns(self) -> list[int]:
        """Find columns that are named like a clock but disagree with the chosen one."""
        duration_s = float(self.timeline().times_s[-1])
        ends = self.table.reordered(np.linspace(0, len(self.table) - 1, 50).astype(np.intp))

        def agrees(index: int) -> bool:
            try:
                stamps = read_time_column(
                    replace(self._source, warnings=[]), ends, index, self._date
                )
            except InputError:
                return False
            span = float(stamps.values[-1]) - float(stamps.values[0])
            spans_s = (span / 1000**power for power in range(4))
            alike = any(math.isclose(s, duration_s, rel_tol=0.02, abs_tol=1) for s in spans_s)
            return alike and bool((np.diff(stamps.values) >= 0).all())

        return [index for index in self._spare if not agrees(index)]

    @cached_property
    def _outcome(self) -> Timeline | InputError:
        cause = "there is no time column"
        if self.table.timeline:
            return self.table.timeline
        try:
            for position, index in enumerate(self._candidates):
                stamps = self._read(index)
                try:
                    timeline = recover_timeline(self._source, stamps, fast=self._fast)
                except UnusableClock as lost:
                    cause = str(lost)
                    continue
                self._stamps = replace(stamps, unit=timeline.unit, fixed=True)
                self._spare = self._candidates[position + 1 :]
                return self._by_counter(timeline)
            if self._layout.rate_hz and not self._source.options.rate_hz:
                timeline = self._by_counter(
                    Timeline(np.arange(len(self.table)) / self._layout.rate_hz), timed=False
                )
            else:
                timeline = timeline_from_rate(self._source, len(self.table), cause)
        except InputError as error:
            return error
        if self._candidates:
            self._source.warn(f"{cause}. Samples are spaced at the given rate, so gaps are unseen.")
        return timeline

    def _column(self, role: str) -> int | None:
        return next((i for i, c in enumerate(self._layout.columns) if c.role == role), None)

    def _read(self, index: int) -> Timestamps:
        column = read_time_column(self._source, self.table, index, self._date)
        if column.from_text:
            return Timestamps(column.values, "ns", fixed=True, lines=self.table.lines)
        unit = self._layout.columns[index].unit or self._layout.units.get(TIME, "")
        return Timestamps(column.values, unit, lines=self.table.lines)

    def _by_counter(self, timeline: Timeline, *, timed: bool = True) -> Timeline:
        """Retime by the sensor's sample counter, which shows losses that arrival times miss."""
        counter, rate_hz = self._column(COUNTER), self._layout.rate_hz
        if counter is None or not rate_hz:
            return timeline
        counted_s = times_from_counter(
            self.table.numbers(counter), rate_hz, timeline.times_s if timed else None
        )
        return timeline if counted_s is None else replace(timeline, times_s=counted_s)

    def _in_time_order(self, index: int, sensors: Sequence[int]) -> Table:
        """Sort rows that were written newest first, sorted as text, or sensor by sensor."""
        try:
            stamps = read_time_column(self._source, self.table, index, self._date).values
        except InputError:
            return self.table
        if (stamps[1:] >= stamps[:-1]).all():
            return self.table
        if (stamps[1:] <= stamps[:-1]).all() and len(np.unique(stamps)) > 2:
            self._source.warn("the rows run from newest to oldest, and were put in time order.")
            return self.table.reordered(np.arange(len(stamps))[::-1].copy())
        order = np.argsort(stamps, kind="stable")
        filled = (~blank_cells(self.table.cells[sensor]).to_numpy() for sensor in sensors)
        if all((np.diff(stamps[rows]) >= 0).all() for rows in filled):
            return self.table.reordered(order)
        seams = np.diff(stamps[order])
        # A clock that restarted can look sorted as text too, but its pieces do not join up.
        joins_up = seams.max() <= max(np.diff(stamps).clip(0).max(), 10 * np.median(seams))
        if joins_up and self.table.text(index).is_sorted():
            self._source.warn("the rows are sorted by time as text, and were put in time order.")
            return self.table.reordered(order)
        return self.table
