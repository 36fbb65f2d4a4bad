"""Turns a file's timestamps into sample times: units, epochs, jumps and unusable clocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError, Problem
from ingest.reader_interface import Source
from ingest.recording import Clock
from ingest.sample_rates import Floats, measure_rate_hz
from ingest.timestamp_smoothing import retime, typical_steps
from ingest.units import Unit, find_unit, parse_unit, unit_hint

RATE_HINT = "Give the sampling rate: --rate HZ, or rate_hz = HZ in study.toml."
_UNIX_S = (946_684_800, 4_102_444_800)  # the years 2000 to 2100
UNIX_FROM_NS = _UNIX_S[0] * 10**9
_SPREADSHEET_DAYS = (36_526, 73_051)  # the same years, as spreadsheets count them
_SPREADSHEET_1970 = 25_569
_YEAR_S = 365 * 86_400
_TIME_UNITS = tuple(parse_unit("time", name) for name in ("s", "ms", "us", "ns"))


class UnusableClock(InputError):
    """The timestamps no longer say when the samples were taken."""


@dataclass(frozen=True)
class Timestamps:
    """A clock's readings as the file has them."""

    values: NDArray[Any]  # int64 or float64
    unit: str = ""  # from the format or the header
    fixed: bool = False  # the unit is beyond doubt, as in a date or a binary format
    lines: NDArray[np.int64] | None = None
    rate_hz: float | None = None  # as the file states it, which helps to tell the unit

    def line(self, row: int) -> int | None:
        return None if self.lines is None else int(self.lines[row])


@dataclass(frozen=True)
class Timeline:
    times_s: Floats
    clock: Clock = Clock.NONE
    start_ns: int = 0
    unit: str = ""  # of the stamps that it was made from


def timeline_from_rate(source: Source, rows: int, cause: str) -> Timeline:
    """Space samples evenly at the contributor's rate, for a file with no usable clock."""
    source.used_options.add("rate_hz")
    if not source.options.rate_hz:
        raise UnusableClock(f"{cause}, so the rate is not known. {RATE_HINT}")
    return Timeline(np.arange(rows, dtype=np.float64) / source.options.rate_hz)


def recover_timeline(source: Source, stamps: Timestamps, *, fast: bool) -> Timeline:
    """Turn a file's timestamps into strictly rising sample times.

    `fast` says that the sensor samples evenly, many times a second, and that the stamps may be
    the times at which its samples arrived.
    """
    values = _unwrap(stamps.values)
    elapsed = _elapsed(values)
    step, period = typical_steps(elapsed)
    if len(values) > 1 and not period:
        raise UnusableClock("the timestamps never rise (a spreadsheet may have rounded them)")
    middle = float(values[len(values) // 2])
    unit = _choose_unit(source, stamps, middle, step, period, fast)
    if step > (1.5 if fast else 3) * period and step * unit.factor > 1.001:
        raise UnusableClock(
            f"the timestamps change only every {step * unit.factor:g} s "
            "(a spreadsheet may have rounded them)"
        )
    times_s = elapsed / round(1 / unit.factor, 6) if unit.factor < 1 else elapsed * unit.factor
    if len(values) > 1:
        times_s = _fix_jumps(source, stamps, times_s, step * unit.factor, period * unit.factor)
        retimed = retime(times_s, steady=fast)
        if retimed is None:
            raise UnusableClock("the timestamps are too coarse for so short a recording")
        times_s, note = retimed
        if note:
            source.warn(note)
        if (np.diff(times_s) <= 0).any():
            raise UnusableClock("the timestamps cannot be put in order")
    compare_rates(source, times_s)
    first = values[0].item()
    if unit.name == "days" and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]:
        first -= _SPREADSHEET_1970
    start_ns = _nanoseconds(first, unit)
    if abs(start_ns) >= 2**62 or times_s[-1] > 100 * _YEAR_S:
        raise InputError(
            f"the timestamps are too large to be {unit.name}. {unit_hint('time', 'ms')}"
        )
    clock = Clock.UNIX if start_ns >= UNIX_FROM_NS else Clock.DEVICE
    return Timeline(times_s, clock, start_ns, unit.name)


def _elapsed(values: NDArray[Any]) -> Floats:
    """Subtract the first stamp, before converting: a float cannot hold nanoseconds since 1970."""
    if values.dtype.kind == "i" and int(values.max()) - int(values.min()) >= 2**63:
        raise UnusableClock("the timestamps span more than any clock can")
    if values.dtype.kind == "f" and not np.abs(values).max() < 2.0**63:
        raise UnusableClock("the timestamps are larger than any clock's")
    return np.asarray(values - values[0], np.float64)


def _nanoseconds(value: int | float, unit: Unit) -> int:
    per_tick = unit.factor * 1e9
    if isinstance(value, int) and abs(per_tick - round(per_tick)) < 1e-6:
        return value * round(per_tick)
    return round(value * per_tick)


def _unwrap(values: NDArray[Any]) -> NDArray[Any]:
    """Undo the overflow of a 16- or 32-bit counter."""
    highest = values.max()
    for size in (2**16, 2**32):
        if 0.99 * size < highest < size and values.min() >= 0:
            wraps = np.diff(values, prepend=values[0]) < -0.99 * size
            return np.asarray(values + np.cumsum(wraps) * size)
    return values


def _choose_unit(
    source: Source, stamps: Timestamps, middle: float, step: float, period: float, fast: bool
) -> Unit:
    if stamps.fixed:
        return parse_unit("time", stamps.unit)
    max_period_s, min_period_s = (10.0, 1 / 20_000) if fast else (86_400.0, 1 / 200_000)
    given = source.options.units.get("time")
    source.used_options.add("units.time")
    stated = parse_unit("time", given) if given else find_unit("time", stamps.unit)
    rounded = step > 1.5 * period
    # Slow sensors have so wide a range of rates that only a date can show a header to be wrong.
    if stated and not (fast or given) and _unix_unit(middle) not in (None, stated):
        max_period_s, min_period_s = 600.0, 1 / 500
    if stated and (not period or rounded or min_period_s <= period * stated.factor <= max_period_s):
        return stated
    if stated and given:
        raise InputError(
            f"the given unit says that time is in {stated.name}, which makes the rate "
            f"{1 / (period * stated.factor):.3g} Hz. No such sensor samples at that rate. "
            f"{unit_hint('time', 's' if stated.name == 'ms' else 'ms')}"
        )
    if _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1] and 0 < period < 2e-5:
        source.warn("time has no stated unit. Read as a spreadsheet's dates, in days.")
        return parse_unit("time", "days")
    rate_hz = source.options.rate_hz
    if stamps.rate_hz and any(0.8 < stamps.rate_hz * period * u.factor < 1.25 for u in _TIME_UNITS):
        rate_hz = rate_hz or stamps.rate_hz
    head = stamps.values[:1000]
    by_ones = bool((head == np.round(head)).all()) and abs(period - 1) < 0.02
    unit = _infer_unit(source, middle, period, rounded, fast, rate_hz, by_ones)
    if stated:
        source.warn(
            f"the header says that time is in {stated.name}, which gives an impossible "
            f"rate. Read as {unit.name}."
        )
    return unit


def _unix_unit(stamp: float) -> Unit | None:
    """Return the unit in which a stamp is a time of this century."""
    return next((u for u in _TIME_UNITS if _UNIX_S[0] <= stamp * u.factor <= _UNIX_S[1]), None)


def _infer_unit(
    source: Source,
    middle: float,
    period: float,
    rounded: bool,
    fast: bool,
    rate_hz: float | None,
    by_ones: bool,
) -> Unit:
    unix = _unix_unit(middle)
    if not period or (unix and rounded):
        return unix or _TIME_UNITS[0]
    if rate_hz:
        for unit in _TIME_UNITS:
            if 0.5 < rate_hz * period * unit.factor < 2:
                return unit
    if unix and period * unix.factor <= (2 if fast else 600):
        # Weeks since boot in one unit look like a date in the next.
        if period * unix.factor > (0.2 if fast else 30):
            _warn_of_guess(source, unix, period, fast)
        return unix
    if rate_hz:
        raise UnusableClock("the time column fits the given rate in no unit")
    if by_ones:
        raise UnusableClock(
            "the time column rises by 1 in each row, so it may count rows, seconds or "
            f"milliseconds (if it is a clock, give its unit: --unit time={'ms' if fast else 's'})"
        )
    # The units are a factor of 1,000 apart, so exactly one puts the rate in each of these ranges.
    min_hz = 2.0 if fast else 1 / 70 if round(period) in (30, 60) else 0.05
    for unit in _TIME_UNITS:
        rate_hz = 1 / (period * unit.factor)
        if min_hz <= rate_hz < 1000 * min_hz:
            if not (fast and 9 <= rate_hz <= 1000):
                _warn_of_guess(source, unit, period, fast)
            return unit
    if not fast and 1 / 2000 <= period < 1:  # a slow sensor that was logged fast
        _warn_of_guess(source, _TIME_UNITS[0], period, fast)
        return _TIME_UNITS[0]
    raise UnusableClock(
        "the time column fits no unit from seconds to nanoseconds (for a spreadsheet's dates, "
        "give --unit time=days)"
    )


def _warn_of_guess(source: Source, unit: Unit, period: float, fast: bool) -> None:
    other = {"s": "ms", "ms": "us" if fast else "s", "us": "ns", "ns": "us"}[unit.name]
    source.warn(
        f"time has no stated unit. Read as {unit.name}, which gives "
        f"{1 / (period * unit.factor):.4g} Hz. Is that wrong? {unit_hint('time', other)}"
    )


def _fix_jumps(
    source: Source, stamps: Timestamps, times_s: Floats, step_s: float, period_s: float
) -> Floats:
    """Fix isolated outliers, and join the stretches on both sides of a clock reset."""
    steps = np.diff(times_s)
    tolerance_s = max(5 * period_s, 0.05)
    if steps.min() >= -tolerance_s and steps.max() <= _YEAR_S:
        return times_s
    across = steps[:-1] + steps[1:]
    isolated = (np.minimum(steps[:-1], steps[1:]) < -tolerance_s) & (np.abs(across) <= 5 * step_s)
    outliers = np.flatnonzero(isolated)
    steps[outliers] = steps[outliers + 1] = across[outliers] / 2
    jumps = np.flatnonzero((steps < -tolerance_s) | (steps > _YEAR_S))
    if len(outliers) + len(jumps) > max(3, len(steps) // 200):
        message = (
            f"time runs backwards here and in {len(outliers) + len(jumps) - 1:,} more places. "
            "Sort the rows by time, and give each device its own file."
        )
        raise InputError(Problem(message, line=stamps.line(min([*outliers, *jumps]) + 1)))
    for row in outliers[:3]:
        source.warn(
            "this timestamp is far from both its neighbours. The sample was placed between them.",
            stamps.line(row + 1),
        )
    gap_s = max(1.0, 10 * step_s)
    for row in jumps[:3]:
        source.warn(
            f"the clock jumps by {steps[row]:+.6g} s. The true pause is not known, and is "
            f"stored as a gap of {gap_s:g} s.",
            stamps.line(row + 1),
        )
    steps[jumps] = gap_s
    return np.concatenate([[0.0], np.cumsum(steps)])


def compare_rates(source: Source, times_s: Floats) -> None:
    """Warn where the given rate is not that of the file's own clock, which wins."""
    given = source.options.rate_hz
    source.used_options.add("rate_hz")
    if (
        given
        and len(times_s) > 1
        and abs((measured := measure_rate_hz(times_s)) / given - 1) > 0.05
    ):
        source.warn(
            f"the given rate is {given:g} Hz, but the timestamps measure {measured:.4g} Hz. "
            'The timestamps were used; to ignore them, name their column "".'
        )
