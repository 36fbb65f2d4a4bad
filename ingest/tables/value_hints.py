"""Lets a table's values decide what its names leave open. Each such guess gives a warning."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from ingest.errors import InputError, quoted
from ingest.gravity import has_mean_near_zero, is_exactly_gravity, sample_length
from ingest.gyro_scale import measure_scale
from ingest.reader_interface import Source
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.stream_kinds import QUANTITY_SPECS, XYZ, Kind
from ingest.tables.column_names import (
    AXIS,
    COUNTER,
    DATE,
    TIME,
    UNKNOWN,
    VALUE,
    Column,
    Layout,
    split_name,
)
from ingest.tables.sensor_streams import is_unit_length
from ingest.tables.table import Table, blank_cells
from ingest.tables.timestamp_parser import is_timestamp_text, read_time_column
from ingest.units import ARBITRARY, find_unit
from ingest.unknown_columns import identifying_reason

_SAMPLE_ROWS = 3000
_OPEN = (UNKNOWN, AXIS, VALUE)
# Three axes under these words are no acceleration, whatever their length.
_OTHER_VECTORS = re.compile(
    r"pos|loc|vel|speed|euler|att|ori|rot|dir|gaze|point|normal|vec|heading|force|torque|disp|eye"
)
_LETTERED_GYRO = re.compile(r"(?i)g[_. ]?x\b")
_COUNTER_NAME = re.compile(r"(?i)n|i|nr|no|num(ber)?|id|samples?|count|pkg|pkt|package|#")
_UNBOUNDED = {quantity for quantity, spec in QUANTITY_SPECS.items() if spec.scale_free}
_PLAIN_NAME = re.compile(r"[a-z]+ ?(\d*|red|ir|green|ambient)")
_MAX_COUNTS = 2**24  # of a converter
_MAX_CANDIDATES = 8
_Triple = tuple[int, ...]


def apply_value_hints(source: Source, table: Table, layout: Layout, titled: str | None) -> Layout:
    """Complete a layout. `titled` is the sensor that the name of the file or sheet mentions."""
    lettered = any(_LETTERED_GYRO.match(name) for name in table.names)
    open_to_doubt = (
        c.unsure or c.role in _OPEN or c.role in _UNBOUNDED for c in layout.columns if not c.given
    )
    if not (lettered or any(open_to_doubt)):
        return layout
    guess = _Guess(source, table, layout.columns)
    guess.check_unsure_names()
    guess.find_clock(has_rate=bool(layout.rate_hz or source.options.rate_hz))
    guess.find_counter()
    guess.find_quaternion()
    guess.find_acceleration()
    guess.find_titled(titled)
    guess.check_unbounded_values()
    return replace(layout, columns=tuple(guess.columns))


def find_gyroscope(source: Source, table: Table, layout: Layout, read: Recording) -> Layout | None:
    """Look among the unknown columns for three that explain how the accelerometer tilts."""
    acc = read.stream(Kind.ACC)
    if not acc or len(read.unknown) < 3 or any(c.role == "gyro" for c in layout.columns):
        return None
    guess = _Guess(source, table, layout.columns)
    unknown = {c.name: c for c in read.unknown if c.values is not None and c.values.dtype != object}
    for triple in guess.triples("gyro")[:_MAX_CANDIDATES]:
        axes = [unknown.get(table.title(at)) for at in triple]
        values = [axis.values for axis in axes if axis and axis.values is not None]
        if len(values) < 3 or not axes[0] or axes[0].times_s is None:
            continue
        if measure_scale(np.column_stack(values), axes[0].times_s, acc):
            guess.assign(triple, "gyro", "since they follow the accelerometer's tilt")
            return replace(layout, columns=tuple(guess.columns))
    return None


class _Guess:
    def __init__(self, source: Source, table: Table, columns: Sequence[Column]) -> None:
        self.source, self.columns = source, list(columns)
        self.table = table.reordered(
            np.arange(0, len(table), max(1, len(table) // _SAMPLE_ROWS) | 1)
        )
        self.head = table.reordered(np.arange(min(len(table), _SAMPLE_ROWS)))

    def check_unbounded_values(self) -> None:
        """Keep a date or a serial number from being released as a channel in arbitrary units."""
        for at, column in enumerate(self.columns):
            if column.given or column.role not in _UNBOUNDED or not self.table.is_numeric(at):
                continue
            # Both throughout and from row to row: a drifting signal rises only on the whole.
            whole, head = (self._values((at,), rows)[:, 0] for rows in (self.table, self.head))
            reason = identifying_reason(whole[np.isfinite(whole)])
            if not (reason and identifying_reason(head[np.isfinite(head)])):
                continue
            # A saturated sensor is constant too, so a unit or a name such as `ppg2` is believed.
            words = " ".join(split_name(self.table.title(at))[0])
            believed = _is_calibrated(column) or (
                _PLAIN_NAME.fullmatch(words) and not column.unsure
            )
            if not believed or np.nanmedian(whole) > _MAX_COUNTS:
                self.columns[at] = Column(UNKNOWN, unit=column.unit, given=True)
                self.source.warn(f"{quoted(self.table.title(at))} is no {column.role}: {reason}.")

    def check_unsure_names(self) -> None:
        """Rule out `reaction_time` as a clock, and say that `room_temp` is taken at its word."""
        sure = {column.role for column in self.columns if not column.unsure}
        for at, column in enumerate(self.columns):
            if not column.unsure:
                continue
            if column.role == TIME:
                fits = self._rises(at)
            elif QUANTITY_SPECS[column.role].multichannel:  # not `ppg_quality`, beside `ppg1`
                fits = _is_calibrated(column) or (column.role not in sure and self._is_waveform(at))
            else:
                fits = self.table.is_numeric(at)
            if not fits:
                self.columns[at] = Column(UNKNOWN, unit=column.unit, given=column.role != TIME)
        unsure = defaultdict(list)
        for at, column in enumerate(self.columns):
            if column.unsure and column.role != TIME:
                unsure[column.role].append(at)
        for role, columns in unsure.items():
            self._warn(columns, role, "by a word in its name, its unit or the file's name")

    def find_clock(self, *, has_rate: bool) -> None:
        if self.table.timeline or any(c.role in (TIME, DATE) for c in self.columns):
            return
        for at in self._open():
            first = self.table.text_at(at, 0)
            dated = is_timestamp_text(self.head.cells[at])
            unix = re.fullmatch(r"1[2-9]\d{8}(\d{3}){0,3}(\.\d+)?", first)
            unit = find_unit(TIME, self.columns[at].unit)
            nameless = not has_rate and (at == 0 or not any(self.table.names[at : at + 1]))
            if (dated or unix or unit or (nameless and self._ticks(at))) and self._rises(at):
                self.columns[at] = Column(TIME, unit=self.columns[at].unit)
                self._warn([at], "the time", "since it rises like a clock")
                return

    def find_counter(self) -> None:
        """Without a clock, let a column such as `n` or `pkg` show gaps, if it counts by ones."""
        if self.table.timeline or any(column.role == TIME for column in self.columns):
            return
        for at in self._open():
            if _COUNTER_NAME.fullmatch(self.table.title(at)) and self.table.is_numeric(at):
                steps = np.diff(self._values((at,), self.head)[:, 0])
                if len(steps) and np.mean(steps == 1) > 0.5:
                    self.columns[at] = Column(COUNTER)
                    self._warn([at], "a counter of samples", "since it counts by ones")

    def find_titled(self, quantity: str | None) -> None:
        """Give the sensor in a file's name the only columns left, if they have no names."""
        left = tuple(at for at in self._open() if self.table.is_numeric(at))
        if (
            not quantity
            or any(self.table.names)
            or any(c.role in QUANTITY_SPECS for c in self.columns)
        ):
            return
        channels = QUANTITY_SPECS[quantity].channels
        if len(left) == len(channels) == 3:
            self.assign(left, quantity, "by the file's name")
        elif not channels and 0 < len(left) <= (4 if quantity == "ppg" else 1):
            if len(left) > 1 and not all(map(self._is_waveform, left)):
                return
            for at in left:
                self.columns[at] = Column(quantity)
            self._warn(left, quantity, "by the file's name")

    def find_quaternion(self) -> None:
        for axes in self._named_axes(self._open()).values():
            if len(axes) == 4 and is_unit_length(self._values(tuple(axes.values()))):
                quaternion = tuple(axes[axis] for axis in Kind.ORIENTATION.spec.channels)
                self.assign(quaternion, "orientation", "since their length is 1")

    def find_acceleration(self) -> None:
        gyro = [at for at, c in enumerate(self.columns) if c.role == "gyro" and not c.given]
        if len(gyro) == 3 and is_exactly_gravity(self._values(tuple(gyro))):  # `gx` can mean either
            for at in gyro:
                self.columns[at] = replace(self.columns[at], role="gravity")
            self._warn(gyro, "gravity", "since their length is exactly 1 g")
        named = {column.role for column in self.columns}
        triples = {triple: self._values(triple) for triple in self.triples("acc")}
        heavy = [t for t, values in triples.items() if _is_accelerometer(values)]
        exact = [t for t in heavy if is_exactly_gravity(triples[t])]
        gravity = triples[exact[0]] if exact else self._named("gravity")
        if gravity is not None and is_exactly_gravity(gravity) and "user_acc" not in named:
            length = sample_length(gravity).median
            light = [t for t, values in triples.items() if has_mean_near_zero(values, length)]
            acc = self._named("acc")
            # A gyroscope's mean is near zero too, so the table must have named its own.
            if (
                len(light) == 1
                and acc is None
                and ("gyro" in named or len(triples) == len(exact) + 1)
            ):
                self.assign(light[0], "user_acc", "since beside gravity their mean is near zero")
                named.add("user_acc")
            elif acc is not None and has_mean_near_zero(acc, length):
                named.add("user_acc")
        if exact and "user_acc" in named and "gravity" not in named:
            self.assign(exact[0], "gravity", "since their length is exactly 1 g")
        noisy = [triple for triple in heavy if triple not in exact]
        # Columns with no axes in their names can be 1 g long by chance, as a rotation matrix's are.
        plain = [triple for triple in noisy if self.columns[triple[0]].channel not in XYZ]
        if len(plain) > 1:
            first = min(at for at in self._open() if self.table.is_numeric(at))
            aligned = [triple for triple in plain if (triple[0] - first) % 3 == 0]
            alone = len(aligned) == 1 and all(set(t) & set(aligned[0]) for t in plain)
            noisy = [t for t in noisy if t not in plain or (alone and t in aligned)]
        if "acc" not in named:
            for triple in noisy:
                self.assign(triple, "acc", "since their length is steadily 1 g")

    def triples(self, quantity: str) -> list[_Triple]:
        """Find x, y and z with one name, and else any three columns of numbers side by side."""
        usable = [
            at
            for at in self._open()
            if (not (unit := self.columns[at].unit) or find_unit(quantity, unit))
            and not (quantity == "acc" and _OTHER_VECTORS.search(self.table.title(at).casefold()))
            and self.table.is_numeric(at)
        ]
        triples: list[_Triple] = [
            tuple(axes[axis] for axis in XYZ)
            for axes in self._named_axes(usable).values()
            if axes.keys() == set(XYZ)
        ]
        plain = [at for at in usable if self.columns[at].channel not in ("w", *XYZ)]
        for _, neighbours in groupby(enumerate(plain[:64]), lambda pair: pair[1] - pair[0]):
            run = [at for _, at in neighbours]
            step = 1 if len(run) % 3 else 3
            triples += [tuple(run[first : first + 3]) for first in range(0, len(run) - 2, step)]
        return triples

    def _named_axes(self, columns: Sequence[int]) -> dict[tuple[str, str, int], dict[str, int]]:
        groups: dict[tuple[str, str, int], dict[str, int]] = defaultdict(dict)
        for at in columns:
            if (column := self.columns[at]).channel in ("w", *XYZ):
                key = column.sensor, column.side
                nth = sum(column.channel in axes for k, axes in groups.items() if k[:2] == key)
                groups[(*key, nth)][column.channel] = at
        return groups

    def _ticks(self, at: int) -> bool:
        """Detect steps that are even, as a clock's are, and too large for a counter's."""
        try:
            steps = np.diff(self.head.numbers(at))
        except InputError:
            return False
        usual = float(np.median(steps)) if len(steps) >= 10 else 0.0
        even = usual > 0 and np.mean(np.abs(steps - usual) < 0.5 * usual) > 0.8
        return bool(even and (usual >= 5 or usual % 1))

    def _open(self) -> list[int]:
        return [at for at, c in enumerate(self.columns) if c.role in _OPEN and not c.given]

    def _named(self, quantity: str) -> Floats | None:
        found = [at for at, column in enumerate(self.columns) if column.role == quantity]
        return self._values(tuple(found[:3])) if len(found) >= 3 else None

    def _is_waveform(self, at: int) -> bool:
        """Rule out text, and a constant, a counter or a clock among numbered channels."""
        steps = np.diff(self._values((at,), self.head)[:, 0])
        steps = steps[np.isfinite(steps)]
        return self.table.is_numeric(at) and (len(steps) < 50 or bool(np.mean(steps < 0) > 0.02))

    def _values(self, columns: _Triple, table: Table | None = None) -> Floats:
        try:
            return np.column_stack([(table or self.table).numbers(at) for at in columns])
        except InputError:
            return np.full((1, len(columns)), np.nan)

    def _rises(self, at: int) -> bool:
        filled = np.flatnonzero(~blank_cells(self.head.cells[at]).to_numpy())
        if len(filled) < max(3, len(self.head) // 2):
            return False
        try:
            quiet = replace(self.source, warnings=[])
            stamps = read_time_column(quiet, self.head.reordered(filled), at, None).values
        except InputError:
            return False
        steps = np.diff(stamps)
        return bool((steps > 0).sum() > max(1, 10 * (steps < 0).sum()))

    def assign(self, triple: _Triple, role: str, reason: str) -> None:
        for at, axis in zip(triple, QUANTITY_SPECS[role].channels, strict=True):
            self.columns[at] = replace(self.columns[at], role=role, channel=axis)
        self._warn(triple, role, reason)

    def _warn(self, columns: Sequence[int], role: str, reason: str) -> None:
        titles = ", ".join(quoted(self.table.title(at)) for at in columns[:6])
        self.source.warn(
            f"{titles}{' …' * (len(columns) > 6)}: read as {role}, {reason}. "
            "Is that wrong? Name the columns: --columns, or columns in study.toml."
        )


def _is_calibrated(column: Column) -> bool:
    return find_unit(column.role, column.unit) not in (None, ARBITRARY)


def _is_accelerometer(values: Floats) -> bool:
    """Detect three axes that each vary, and together are steadily 1 g long."""
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < 10 or not sample_length(values).is_one_g():
        return False
    return all(len(np.unique(axis)) > 2 and (axis % 1).any() for axis in values.T)
