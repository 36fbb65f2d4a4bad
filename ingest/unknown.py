"""What can be said of data that no reader understood, without showing any of its values."""

from dataclasses import dataclass

import numpy as np

from ingest.recording import Recording, Series, Unknown
from ingest.timing import fastest_rate_hz, measure_rate_hz

_YEARS_2000_TO_2100_S = (9.46e8, 4.11e9)
_SPREADSHEET_DAYS = (36_526, 73_051)  # the same years, as a spreadsheet counts them
_SMALLEST_SERIAL_NUMBER = 1000


@dataclass(frozen=True)
class ColumnSummary:
    name: str
    unit: str
    rate_hz: float = 0.0
    fastest_rate_hz: float = 0.0
    end_s: float = 0.0
    unfit: str = ""  # why no policy can ever release it


def summarize_unknown(recording: Recording) -> tuple[ColumnSummary, ...]:
    """One summary for each of `recording.unknown`, in the same order."""
    return tuple(map(_summarize, recording.unknown))


def as_series(column: Unknown, name: str, data_type: str) -> Series:
    """The rows of a column that have a value. Raises `ValueError` with the reason if it is unfit.

    A moderator judges a column without seeing it, so whatever could identify a person, a day or a
    device whatever its name says is stopped here.
    """
    if column.values is None:
        raise ValueError("it is not a column of numbers")
    if column.values.dtype.kind not in "fiu":
        raise ValueError("it holds text")
    if column.times_s is None or column.times_s.shape != column.values.shape:
        raise ValueError("it has no clock: add a time column, or rate_hz in study.toml")
    values, times_s = np.asarray(column.values, np.float64), column.times_s
    if not (present := np.isfinite(values)).all():
        values, times_s = values[present], times_s[present]
    if not len(values):
        raise ValueError("it holds no number")
    if not ((np.abs(times_s) < 1e9).all() and (np.diff(times_s) >= 1e-8).all()):
        raise ValueError("its times do not rise")
    middle, steps = float(np.median(values)), np.diff(values)
    if not steps.any() and abs(middle) >= _SMALLEST_SERIAL_NUMBER:
        raise ValueError("it holds one large number, which may be an identifier")
    in_days = _SPREADSHEET_DAYS[0] <= middle <= _SPREADSHEET_DAYS[1] and (steps >= 0).all()
    if in_days or (_is_a_date(middle) and (steps >= 0).sum() >= 0.9 * len(steps)):
        raise ValueError("it looks like a clock, which would give away the date")
    rate_hz = measure_rate_hz(times_s)
    samples, start_s = values[:, None], float(times_s[0])
    return Series(name, data_type, samples, (name,), (column.unit,), rate_hz, start_s, times_s)


def _is_a_date(value: float) -> bool:
    first, last = _YEARS_2000_TO_2100_S
    first -= 3e8  # Apple counts from 2001
    since_an_epoch = any(first <= value / 1000**power <= last for power in range(4))
    in_digits = any(2e7 <= value / 10**digits <= 2.1e7 for digits in (0, 4, 6, 9))  # 20240131…
    return since_an_epoch or in_digits


def _summarize(column: Unknown) -> ColumnSummary:
    try:
        series = as_series(column, "", "")
    except ValueError as unfit:
        return ColumnSummary(column.name, column.unit, unfit=str(unfit))
    fastest_hz = fastest_rate_hz(series.times_s, series.rate_hz)
    return ColumnSummary(column.name, column.unit, series.rate_hz, fastest_hz, series.end_s)
