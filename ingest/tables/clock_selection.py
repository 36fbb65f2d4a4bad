"""Chooses a table's clock among its time columns, and gives each row a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ingest.clock_recovery import (
    UNIX_FROM_NS,
    Timeline,
    Timestamps,
    UnusableClock,
    compare_rates,
    recover_timeline,
    timeline_from_rate,
)
from ingest.errors import InputError, quoted
from ingest.reader_interface import Source
from ingest.recording import Clock
from ingest.sample_rates import Floats
from ingest.tables.column_names import COUNTER, DATE, INTERVAL, TIME, Layout
from ingest.tables.header_detection import normalize_name
from ingest.tables.table import Table, blank_cells
from ingest.tables.timestamp_parser import read_time_column
from ingest.timestamp_smoothing import positions_from_counter, times_from_counter

_SPEECH_HZ = 200.0
_MAX_DISORDER_NS = 1800 * 10**9  # less than the hour by which clocks go back in autumn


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
        self._own_start: dict[int, int] = {}
        self._counted: dict[int, Floats | None] = {}
        self._duration_s = 0.0
        self._date = next(iter(self._columns(DATE)), None)
        candidates = [i for i, column in enumerate(layout.columns) if column.role == TIME]
        if not candidates and self._date is not None and ":" in table.text_at(self._date, 0):
            candidates, self._date = [self._date], None

        def rank(index: int) -> tuple[bool, bool, bool, int]:
            """Rank clocks in any column order: numbers before text, Unix before elapsed."""
            first = table.text_at(index, 0)
            return (
                layout.columns[index].unsure,
                normalize_name(table.title(index)) == "t",
                ":" in first,
                -len(first.split(".")[0]),
            )

        self._candidates = sorted((i for i in candidates if not table.is_blank(i)), key=rank)
        self.table = table
        if len(self._candidates) > 1:
            self._prefer_even_clock()
        if self._candidates and not table.timeline:
            self.table = self._in_time_order(self._candidates[0], sensors)
        self._outcome = self._settle()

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
        """Find columns that are named like a clock or a counter, and are not this table's."""
        self.timeline()
        counters = [at for at in self._columns(COUNTER) if self._positions(at) is None]
        return [index for index in self._spare if index not in self._spare_starts] + counters

    def readings(self) -> dict[str, int]:
        """Return what each clock column read at the first row, in nanoseconds, the chosen first."""
        self.timeline()
        starts = self._own_start | self._spare_starts
        return {normalize_name(self.table.title(at)): ns for at, ns in starts.items()}

    @cached_property
    def _spare_starts(self) -> dict[int, int]:
        ends = self.table.reordered(np.linspace(0, len(self.table) - 1, 50).astype(np.intp))
        starts = {}
        for index in self._spare:
            try:
                stamps = read_time_column(
                    replace(self._source, warnings=[]), ends, index, self._date
                )
            except InputError:
                continue
            span = float(stamps.values[-1]) - float(stamps.values[0])
            powers = [3] if stamps.from_text else range(4)
            power = min(powers, key=lambda p: abs(span / 1000**p - self._duration_s))
            alike = math.isclose(span / 1000**power, self._duration_s, rel_tol=0.02, abs_tol=1)
            start_ns = stamps.values[0].item() * 1000 ** (3 - power)
            if alike and (np.diff(stamps.values) >= 0).all() and abs(start_ns) < 2**62:
                starts[index] = round(start_ns)
        return starts

    def _prefer_even_clock(self) -> None:
        """Put first a clock that steps evenly, if it agrees with one that is coarse or jittery."""
        head = self.table.reordered(np.arange(min(len(self.table), 2000)))
        spans, even = {}, []
        for index in self._candidates:
            try:
                quiet = replace(self._source, warnings=[])
                stamps = read_time_column(quiet, head, index, self._date).values
            except InputError:
                continue
            steps = np.diff(stamps).astype(np.float64)
            usual = float(np.median(steps)) if len(steps) >= 10 else 0.0
            spans[index] = float(steps.sum())
            if usual > 0 and usual != 1 and np.mean(np.abs(steps / usual - 1) < 0.25) > 0.9:
                even.append(index)
        first = self._candidates[0]
        if first in even or not even or spans.get(first, 0) <= 0 or spans[even[0]] <= 0:
            return
        thousands = math.log(spans[even[0]] / spans[first], 1000)
        if abs(thousands - round(thousands)) < 0.04:  # within a third, in some unit
            self._candidates.sort(key=lambda index: index != even[0])

    def _settle(self) -> Timeline | InputError:
        try:
            return self._find_timeline()
        except InputError as error:
            return error

    def _find_timeline(self) -> Timeline:
        if self.table.timeline:
            self._spare, self._duration_s = self._candidates, float(self.table.timeline.times_s[-1])
            compare_rates(self._source, self.table.timeline.times_s)
            return self.table.timeline
        cause = "there is no time column"
        for position, index in enumerate(self._candidates):
            stamps = self._read(index)
            try:
                timeline = recover_timeline(self._source, stamps, fast=self._fast)
            except UnusableClock as lost:
                cause = str(lost)
                continue
            self._stamps = replace(stamps, unit=timeline.unit, fixed=True)
            self._spare, self._own_start = (
                self._candidates[position + 1 :],
                {index: timeline.start_ns},
            )
            self._duration_s = float(timeline.times_s[-1])
            # A sensor's own clock spaces the samples best, and the phone's says when they began.
            dated = [ns for ns in self._spare_starts.values() if ns >= UNIX_FROM_NS]
            if dated and timeline.clock is not Clock.UNIX:
                timeline = replace(timeline, clock=Clock.UNIX, start_ns=dated[0])
            elif self.table.start_ns and timeline.clock is not Clock.UNIX:
                start_ns, self._own_start = self.table.start_ns + timeline.start_ns, {}
                timeline = replace(timeline, clock=Clock.UNIX, start_ns=start_ns)
            return self._by_counter(timeline)
        return self._without_clock(cause)

    def _without_clock(self, cause: str) -> Timeline:
        source, stated_hz = self._source, self._layout.rate_hz
        given_hz = source.options.rate_hz
        source.used_options.update(("rate_hz", *["units.time"] * bool(self._candidates)))
        rate_hz = given_hz or stated_hz
        if not rate_hz:
            if intervals := self._columns(INTERVAL):
                return self._by_intervals(intervals[0])
            return timeline_from_rate(source, len(self.table), cause)
        if given_hz and stated_hz and not math.isclose(given_hz, stated_hz, rel_tol=0.001):
            # A rate that was meant for an entry's other files must not slip speech past the rules.
            if source.shared_options and stated_hz > max(_SPEECH_HZ, 1.25 * given_hz):
                raise InputError(
                    f"the given rate is {given_hz:g} Hz, but the file states {stated_hz:g} Hz, "
                    "which can carry speech. Give such files their own [[files]] entry, without "
                    "rate_hz."
                )
            source.warn(f"the file states {stated_hz:g} Hz. The given {given_hz:g} Hz was used.")
        counters = self._columns(COUNTER) + self._candidates
        counted = (found for at in counters if (found := self._positions(at)) is not None)
        # A row index beside the sensor's counter shows none of its gaps.
        positions = max(counted, key=lambda found: found[-1], default=None)
        if self._candidates:
            unseen = ", so gaps are unseen" if positions is None else ""
            whose = "given" if given_hz else "stated"
            source.warn(f"{cause}. Samples are spaced at the {whose} rate{unseen}.")
        if positions is None or positions[-1] == len(positions) - 1:
            self.table = self.table.with_empty_rows()
            positions = np.arange(len(self.table), dtype=np.float64)
        if self.table.start_ns is None:
            return Timeline(positions / rate_hz)
        return Timeline(positions / rate_hz, Clock.UNIX, self.table.start_ns)

    def _by_intervals(self, index: int) -> Timeline:
        """Add up the time between rows, as between heartbeats."""
        steps = self.table.numbers(index)
        if not (steps[1:] > 0).all():
            return timeline_from_rate(self._source, len(self.table), "there is no time column")
        stamps = np.concatenate([[0.0], np.cumsum(steps[1:])])
        timeline = recover_timeline(
            self._source, Timestamps(stamps, self._layout.columns[index].unit), fast=self._fast
        )
        self._source.warn(
            f"there is no time column. Times are the sum of {quoted(self.table.title(index))}."
        )
        return Timeline(timeline.times_s)

    def _positions(self, counter: int) -> Floats | None:
        if counter not in self._counted:
            try:
                self._counted[counter] = positions_from_counter(self.table.numbers(counter))
            except InputError:
                self._counted[counter] = None
        return self._counted[counter]

    def _columns(self, role: str) -> list[int]:
        return [at for at, column in enumerate(self._layout.columns) if column.role == role]

    def _read(self, index: int) -> Timestamps:
        column = read_time_column(self._source, self.table, index, self._date)
        if column.from_text:
            return Timestamps(column.values, "ns", fixed=True, lines=self.table.lines)
        unit = self._layout.columns[index].unit or self._layout.units.get(TIME, "")
        return Timestamps(column.values, unit, False, self.table.lines, self._layout.rate_hz)

    def _by_counter(self, timeline: Timeline) -> Timeline:
        """Retime by the sensor's sample counter, which shows losses that arrival times miss."""
        counters, rate_hz = self._columns(COUNTER), self._layout.rate_hz
        if not (counters and rate_hz) or self._positions(counters[0]) is None:
            return timeline
        counted_s = times_from_counter(self.table.numbers(counters[0]), rate_hz, timeline.times_s)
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
        # Occasional readings that carry their date may be listed in any order.
        dated = stamps.min() >= UNIX_FROM_NS and np.median(seams) >= 10**9
        if dated and not self._fast and np.diff(stamps).min() > -_MAX_DISORDER_NS:
            self._source.warn("some rows were out of order, and were put in time order.")
            return self.table.reordered(order)
        # A clock that restarted can look sorted as text too, but its pieces do not join up.
        joins_up = seams.max() <= max(np.diff(stamps).clip(0).max(), 10 * np.median(seams))
        if joins_up and self.table.text(index).is_sorted():
            self._source.warn("the rows are sorted by time as text, and were put in time order.")
            return self.table.reordered(order)
        return self.table
