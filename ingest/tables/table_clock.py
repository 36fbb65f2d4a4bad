"""Chooses a table's clock among its time columns, and gives each row a time."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ingest.clocks import ClockLost, Stamps, Timeline, recover_timeline, timeline_from_rate
from ingest.problems import InputError
from ingest.source import Source
from ingest.tables.columns import DATE, TIME, Layout
from ingest.tables.table import Table
from ingest.tables.timestamps import read_time_column
from ingest.timing import Floats, measure_rate_hz, unbroken_runs


class TableClock:
    """`table` is the given table with its rows in the order of time."""

    def __init__(self, source: Source, table: Table, layout: Layout, *, fast: bool) -> None:
        self._source, self._layout, self._fast = source, layout, fast
        self._stamps: Stamps | None = None
        roles = list(enumerate(layout.columns))
        self._date = next((i for i, column in roles if column.role == DATE), None)
        candidates = [i for i, column in roles if column.role == TIME]
        if not candidates and self._date is not None and ":" in table.text_at(self._date, 0):
            candidates, self._date = [self._date], None
        # Whatever the order of the columns: numbers before text, and since 1970 before elapsed.
        self._candidates = sorted(
            (index for index in candidates if not table.is_blank(index)),
            key=lambda i: (":" in (first := table.text_at(i, 0)), -len(first.split(".")[0])),
        )
        self.table = table
        if self._candidates:
            self.table = self._in_time_order(self._candidates[0])

    def timeline(self) -> Timeline:
        """A time for each row."""
        if isinstance(self._outcome, InputError):
            raise self._outcome
        return self._outcome

    def times_of(self, rows: NDArray[np.bool_] | None) -> Floats:
        """The sample times of a sensor that fills only some rows."""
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

    @cached_property
    def _outcome(self) -> Timeline | InputError:
        cause = "there is no time column"
        try:
            for index in self._candidates:
                stamps = self._read(index)
                try:
                    timeline = recover_timeline(self._source, stamps, fast=self._fast)
                except ClockLost as lost:
                    cause = str(lost)
                    continue
                self._stamps = replace(stamps, unit=timeline.unit, fixed=True)
                return self._at_stated_rate(timeline)
            if self._layout.rate_hz and not self._source.options.rate_hz:
                return Timeline(np.arange(len(self.table)) / self._layout.rate_hz)
            timeline = timeline_from_rate(self._source, len(self.table), cause)
        except InputError as error:
            return error
        if self._candidates:
            self._source.warn(f"{cause}. Samples are spaced at the given rate, so gaps are unseen.")
        return timeline

    def _read(self, index: int) -> Stamps:
        column = read_time_column(self._source, self.table, index, self._date)
        if column.from_text:
            return Stamps(column.values, "ns", fixed=True, lines=self.table.lines)
        unit = self._layout.columns[index].unit or self._layout.units.get(TIME, "")
        return Stamps(column.values, unit, lines=self.table.lines)

    def _at_stated_rate(self, timeline: Timeline) -> Timeline:
        """The sensor's own clock is finer than arrival times, where the two agree."""
        stated = self._layout.rate_hz
        if not stated or abs(measure_rate_hz(timeline.times_s) / stated - 1) > 0.005:
            return timeline
        if len(unbroken_runs(timeline.times_s, stated)) > 1:
            return timeline
        return replace(timeline, times_s=np.arange(len(self.table)) / stated)

    def _in_time_order(self, index: int) -> Table:
        """Undoes two orders that programs write: newest first, and sorted as text."""
        try:
            stamps = read_time_column(self._source, self.table, index, self._date).values
        except InputError:
            return self.table
        if (stamps[1:] >= stamps[:-1]).all():
            return self.table
        if (stamps[1:] <= stamps[:-1]).all() and len(np.unique(stamps)) > 2:
            self._source.warn("the rows run from newest to oldest, and were put in time order.")
            return self.table.reordered(np.arange(len(stamps))[::-1].copy())
        if self.table.text(index).is_sorted():
            order = np.argsort(stamps, kind="stable")
            seams = np.diff(stamps[order])
            # A clock that restarted can look sorted as text too, but its pieces do not join up.
            if seams.max() <= max(np.diff(stamps).clip(0).max(), 10 * np.median(seams)):
                self._source.warn(
                    "the rows are sorted by time as text, and were put in time order."
                )
                return self.table.reordered(order)
        return self.table
