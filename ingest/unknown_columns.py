"""Summarizes columns that no reader understood, without showing any of their values."""

import re
from dataclasses import dataclass

import numpy as np

from ingest.recording import Recording, Series, UnknownData
from ingest.sample_rates import Floats, fastest_rate_hz, measure_rate_hz

_MIN_SERIAL_NUMBER = 1000
_MIN_DATE = 10_000  # in days, since any epoch that is in use
_UNIT_SYMBOL = (
    r"([pnuµμmcdhkKM]?(m|g|s|A|V|W|J|N|S|T|K|L|l|Hz|Pa|bar|[oO]hms?|Ω|mol|lx)|lux|rad|deg|°|[°]?[CF]"
    r"|deg ?[CF]|%|dB|dBm|ppm|ppb|bpm|rpm|min|h|mmHg|counts?|a\.?u\.?|1)(\^?-?[23²³])?"
)


@dataclass(frozen=True)
class ColumnSummary:
    name: str
    unit: str
    rate_hz: float = 0.0
    fastest_rate_hz: float = 0.0
    end_s: float = 0.0
    unfit: str = ""  # the reason, if no policy can ever release it


def summarize_unknown(recording: Recording) -> tuple[ColumnSummary, ...]:
    """Summarize each of `recording.unknown`, in the same order."""
    return tuple(map(_summarize, recording.unknown))


def as_series(column: UnknownData, name: str, data_type: str) -> Series:
    """Convert the rows that have a value to a `Series`, or raise `ValueError` with why not.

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
    if reason := identifying_reason(values):
        raise ValueError(reason)
    rate_hz = measure_rate_hz(times_s)
    samples, units, start_s = values[:, None], (sanitize_unit(column.unit),), float(times_s[0])
    return Series(name, data_type, samples, (name,), units, rate_hz, start_s, times_s)


def identifying_reason(values: Floats) -> str:
    """Say why finite values could identify a device or a day, or return ""."""
    if not len(values):
        return ""
    middle, steps = float(np.median(values)), np.diff(values)
    if abs(middle) >= _MIN_SERIAL_NUMBER and (values == middle).mean() >= 0.9:
        return "it holds one large number, which may be an identifier"
    if middle >= _MIN_DATE and (steps < 0).sum() <= 0.1 * (steps > 0).sum():
        return "it is large and keeps rising, like a clock that would give away the date"
    return ""


def sanitize_unit(unit: str) -> str:
    """Keep a unit only if it is made of usual symbols: a header's brackets can hold any text."""
    return unit if re.fullmatch(rf"{_UNIT_SYMBOL}([/*·]{_UNIT_SYMBOL}){{0,2}}", unit) else ""


def _summarize(column: UnknownData) -> ColumnSummary:
    try:
        series = as_series(column, "", "")
    except ValueError as unfit:
        return ColumnSummary(column.name, column.unit, unfit=str(unfit))
    fastest_hz = fastest_rate_hz(series.times_s, series.rate_hz)
    return ColumnSummary(column.name, column.unit, series.rate_hz, fastest_hz, series.end_s)
