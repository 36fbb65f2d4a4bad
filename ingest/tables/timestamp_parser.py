"""Parses a table's time column, whether it holds numbers, dates or times of day."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ingest.errors import quoted
from ingest.reader_interface import Source
from ingest.tables.table import Table, blank_cells

_DAY_NS = 86_400 * 10**9
_DATE_TIME = (
    r"(?i)^(?:0 days )?(?:(?<date>[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}),?[T _]+)?"
    r"(?<a>[0-9]{1,2}):(?<b>[0-9]{2})(?::(?<c>[0-9]{2}))?(?:[.,:](?<fraction>[0-9]{1,9})[0-9]*)?"
    r"\s*(?<half>[AP]M)?\s*(?:Z|UTC|GMT)?\s*(?:(?<sign>[+-])(?<zh>[0-9]{2}):?(?<zm>[0-9]{2})?)?$"
)
_PACKED_DATE = (
    r"^(20[0-3]\d)(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-3])([0-5]\d)([0-5]\d)\.?(\d{0,6})$"
)
_PACKED_TIME = r"^([01]?\d|2[0-3])([0-5]\d)([0-5]\d)(?:\.(\d+))?$"
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH = rf"({'|'.join(_MONTHS)})[A-Z]*\.?"
_REWRITES = (
    (r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*[.,]?\s+", ""),
    (r"([+-]\d\d:?\d\d|Z)\s*(?:\[[^\]]*\]|\([^)]*\)|[A-Z]{3,4}$)", "${1}"),  # the offset says it
    (r"\s*\[?\b[A-Z]+/[A-Z_/]+\]?$", ""),
    (rf"^{_MONTH}\s+(\d\d?)\s+(\d\d?:.*)\s(\d{{4}})$", "${4}-<${1}>-${2} ${3}"),
    (rf"^{_MONTH}[ -](\d\d?),?[ -](\d{{4}}),?(?: AT)?", "${3}-<${1}>-${2}"),
    (rf"^(\d\d?)\.?[ /-]?{_MONTH}[ /-]?(\d{{4}}),?(?: AT)?", "${3}-<${2}>-${1}"),
    (rf"^(\d\d?)[ /-]{_MONTH}[ /-](\d\d)\b", "20${3}-<${2}>-${1}"),
    (rf"^(\d{{4}})[ /-]{_MONTH}[ /-](\d\d?)", "${1}-<${2}>-${3}"),
    (r"^(\d{4})_?(\d\d)_?(\d\d)[T _-]", "${1}-${2}-${3} "),
    (
        r"^(\S+?)[T _-](\d\d)[-._]?(\d\d)[-._]?(\d\d)(?:[-._,]?(\d+))?(Z?)$",
        "${1} ${2}:${3}:${4}.${5}0${6}",
    ),
    (r"^(\d+[-/.]\d+[-/.]\d+)[-:](\d\d:)", "${1} ${2}"),
    (r"(:\d\d) (\d{3})$", "${1}.${2}"),
    (r"([+-])(\d)$", "${1}0${2}"),
)
# A name that is not here, or that several countries use, is taken as UTC like a time without one.
_ZONES = {
    name: f"{hours:+03}00"
    for hours, names in {
        1: "CET MEZ WEST BST", 2: "CEST MESZ EET", 3: "EEST MSK", 8: "HKT SGT", 9: "JST KST",
        10: "AEST", 11: "AEDT", 12: "NZST", 13: "NZDT", -4: "EDT", -5: "EST", -6: "MDT",
        -7: "MST PDT", -8: "PST",
    }.items()
    for name in names.split()
}  # fmt: skip
_ZONE_NAME = re.compile(r"\b[A-Z][a-z]+/[A-Z][A-Za-z_/]+|\b(?!AUG|OCT|SAT|SEPT)[A-Z]{2,3}[TZ]\b")
_NO_TIME = "is not a time. Write it as 2024-05-17T14:03:59.250Z or as a number."


@dataclass(frozen=True)
class TimeColumn:
    values: NDArray[Any]
    from_text: bool  # if so, the values are nanoseconds


def read_time_column(source: Source, table: Table, column: int, date: int | None) -> TimeColumn:
    cells = table.cells[column]
    if (stamped := _stamped_rows(cells)) is not None:
        read = read_time_column(source, table.reordered(stamped), column, date)
        source.warn(
            f"only one row in {int(np.median(np.diff(stamped)))} has a timestamp. "
            "The rows after it were spaced evenly."
        )
        return replace(read, values=_fill_between(read.values, stamped, len(table)))
    if cells.dtype.is_temporal():
        return TimeColumn(_from_typed(table, column), from_text=True)
    if (packed := _unpacked_digits(table, column)) is not None:
        return TimeColumn(_nanoseconds(source, table, column, packed), from_text=True)
    if not is_date_or_time(cells):
        values = table.exact_numbers(column)
        if values.dtype.kind == "f" and np.isnan(values).any():
            fault = "is not a timestamp. Each row needs one: fill it in or remove the line."
            raise table.refuse(column, pl.Series(np.isnan(values)), fault)
        return TimeColumn(values, from_text=False)
    if date is not None and not _plain(cells.head(1)).str.contains(r"^\d+[-/.]\d+[-/.]").any():
        cells = table.text(date) + " " + cells
    nanoseconds = _nanoseconds(source, table, column, _plain(cells))
    return TimeColumn(_in_named_zone(source, table, column, nanoseconds), from_text=True)


def _stamped_rows(cells: pl.Series) -> NDArray[np.intp] | None:
    """Find the rows with a time, where only the first sample of each packet has one."""
    if len(cells) < 6 or not blank_cells(cells.head(3)).any():
        return None
    rows = np.flatnonzero(~blank_cells(cells).to_numpy())
    sizes = np.diff(rows)
    if len(rows) < 3 or (size := np.median(sizes)) < 2 or np.mean(sizes == size) < 0.7:
        return None
    return rows if rows[0] < size and len(cells) - rows[-1] <= 2 * size else None


def _fill_between(stamps: NDArray[Any], rows: NDArray[np.intp], count: int) -> NDArray[Any]:
    periods = np.diff(stamps) / np.diff(rows)
    usual = np.median(periods)
    periods = np.append(np.where(periods > 1.5 * usual, usual, periods), usual)  # a loss is a gap
    packet = np.maximum(0, np.searchsorted(rows, np.arange(count), "right") - 1)
    offsets = (np.arange(count) - rows[packet]) * periods[packet]
    exact = stamps.dtype.kind == "i" and usual > 1000
    return np.asarray(stamps[packet] + (offsets.round().astype(np.int64) if exact else offsets))


def _in_named_zone(
    source: Source, table: Table, column: int, local_ns: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Apply a zone that the cells or the header name, where no offset has said it already."""
    first = table.text_at(column, 0)
    if re.search(r":\d\d.*(?:[+-]\d\d:?\d\d|Z\b)", first) or local_ns[0] < _DAY_NS * 366:
        return local_ns
    own = _ZONE_NAME.search(first)
    found = own or _ZONE_NAME.search(table.title(column).partition("(")[2])
    if not found or (name := found[0]) in ("UTC", "GMT") or (own and name in _ZONES):
        return local_ns
    if name in _ZONES:
        return local_ns - int(_ZONES[name][:3]) * 3600 * 10**9
    repeated = np.maximum.accumulate(local_ns) - local_ns > 0  # the hour that autumn has twice
    try:
        moments = (
            pl.Series(local_ns)
            .cast(pl.Datetime("ns"))
            .dt.replace_time_zone(
                name if "/" in name else "?",
                ambiguous=pl.Series(np.where(np.cumsum(repeated) > 0, "latest", "earliest")),
            )
        )
    except pl.exceptions.PolarsError:
        source.warn(
            f"the time zone {quoted(name)} does not settle these times, so they were taken as UTC. "
            "To be sure, write the offset, as in +05:30."
        )
        return local_ns
    return np.asarray(moments.cast(pl.Int64).to_numpy())


def is_date_or_time(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype.is_temporal()
    return bool(cells.head(100).str.contains(r":|\d[T_ ]\d\d[-._]?\d\d[-._]?\d\d").any())


def is_timestamp_text(cells: pl.Series) -> bool:
    """Return whether the first cells are all moments, written in a way that can be read."""
    if cells.dtype != pl.String:
        return cells.dtype == pl.Datetime
    return is_date_or_time(cells) and bool(_plain(cells.head(20)).str.contains(_DATE_TIME).all())


def _unpacked_digits(table: Table, column: int) -> pl.Series | None:
    """Punctuate numbers that are a date and a time, as 20240517140359250 or 140359.25 are."""
    if not len(table):
        return None
    first = table.text_at(column, 0)
    if re.fullmatch(_PACKED_DATE, first):
        texts, pattern, plain = (
            table.text(column),
            _PACKED_DATE,
            "${1}-${2}-${3} ${4}:${5}:${6}.${7}0",
        )
    elif re.fullmatch(_PACKED_TIME, first) and _skips_from_59(table, column):
        texts, pattern, plain = table.text(column), _PACKED_TIME, "${1}:${2}:${3}.${4}0"
    else:
        return None
    return texts.str.replace(pattern, plain) if texts.str.contains(pattern).all() else None


def _skips_from_59(table: Table, column: int) -> bool:
    values = table.cells[column].head(200_000).cast(pl.Float64, strict=False).to_numpy()
    steps = np.diff(values)
    crossing = np.diff(values // 100) > 0
    return bool(crossing.any() and (steps[crossing] > 40).all() and np.median(steps) <= 10)


def _from_typed(table: Table, column: int) -> NDArray[np.int64]:
    cells = table.cells[column]
    if cells.dtype == pl.Date:
        cells = cells.cast(pl.Datetime("ms"))
    per_tick = {"ms": 10**6, "us": 10**3}.get(getattr(cells.dtype, "time_unit", "ns"), 1)
    ticks = cells.cast(pl.Int64)
    if (
        faulty := ~ticks.is_between(-(2**62) // per_tick, 2**62 // per_tick).fill_null(False)
    ).any():
        raise table.refuse(column, faulty, "is not a timestamp. Fill it in or remove the row.")
    return np.asarray(ticks.to_numpy() * per_tick)


def _plain(cells: pl.Series) -> pl.Series:
    """Rewrite names of months, days and zones, and other separators, as in ISO 8601."""
    ends = cells.gather([0, len(cells) - 1])
    if ends.str.contains(_DATE_TIME).all():
        return cells
    cells = cells.str.to_uppercase()
    for pattern, plain in _REWRITES:
        cells = cells.str.replace(pattern, plain)
    cells = cells.str.replace_many([f"<{m}>" for m in _MONTHS], [str(n + 1) for n in range(12)])
    zones = cells.str.extract(r"\d\s*(?:[AP]M\s+)?\(?([A-Z]{3,4})\)?$")
    offsets = zones.replace_strict(_ZONES, default="", return_dtype=pl.String).fill_null("")
    return cells.str.replace(r"\s*\(?\b[A-Z]{3,4}\)?$", "") + offsets


def _nanoseconds(source: Source, table: Table, column: int, cells: pl.Series) -> NDArray[np.int64]:
    parts = cells.str.extract_groups(_DATE_TIME).struct.unnest()
    dated = parts["date"].is_not_null()
    faulty = parts["a"].is_null() | (dated != dated[0])
    if faulty.any():
        raise table.refuse(column, faulty, _NO_TIME)

    def number(name: str) -> NDArray[np.int64]:
        return parts[name].cast(pl.Int64).fill_null(0).to_numpy()

    hours, minutes, seconds = number("a"), number("b"), number("c")
    cycle_ns = _DAY_NS
    if not dated[0] and parts["c"].is_null().all() and parts["half"].is_null().all():
        # A spreadsheet shows a moment with fractions of a second as "59:01.2".
        certain = parts["fraction"].is_not_null().any() or hours.max() > 24
        if short := certain or hours[0] == 0:
            hours, minutes, seconds = np.zeros_like(hours), hours, minutes
            cycle_ns = _DAY_NS // 24
        if not certain:
            meaning = "minutes and seconds" if short else "hours and minutes"
            source.warn(
                f"times such as {cells[0]} were read as {meaning}. To be sure, write 14:03:59."
            )
    if (
        impossible := (hours > 24) | (minutes > (99 if cycle_ns < _DAY_NS else 59)) | (seconds > 60)
    ).any():
        raise table.refuse(column, pl.Series(impossible), _NO_TIME)
    half = parts["half"].str.to_uppercase().fill_null("").to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "PM"))
    west = (parts["sign"] == "-").fill_null(False).to_numpy()
    zone_s = (number("zh") * 3600 + number("zm") * 60) * np.where(west, -1, 1)
    fraction = parts["fraction"].fill_null("").str.pad_end(9, "0").cast(pl.Int64).to_numpy()
    within = (hours * 3600 + minutes * 60 + seconds - zone_s) * 10**9 + fraction
    if dated[0]:
        return np.asarray(within + _days(source, table, column, parts["date"]) * _DAY_NS)
    passed_midnight = np.diff(within, prepend=within[0]) < -cycle_ns // 2
    return np.asarray(within + np.cumsum(passed_midnight) * cycle_ns)


def _days(source: Source, table: Table, column: int, dates: pl.Series) -> NDArray[np.int64]:
    dates = dates.str.replace_all("[/.]", "-")
    year = "%Y" if len(dates[0].rpartition("-")[2]) == 4 else "%y"
    orders = ["%Y-%m-%d"] if dates[0].index("-") == 4 else [f"%d-%m-{year}", f"%m-%d-{year}"]
    readings = [dates.str.to_date(order, strict=False).cast(pl.Int64) for order in orders]
    usable = [days.is_between(0, 50_000).fill_null(False) for days in readings]
    whole = [days.to_numpy() for days, ok in zip(readings, usable, strict=True) if ok.all()]
    if not whole:
        raise table.refuse(column, ~max(usable, key=lambda ok: ok.sum()), _NO_TIME)
    best = min(whole, key=np.ptp)  # a recording runs into the next day, not the next month
    if len(whole) == 2 and whole[0][0] != whole[1][0] and np.ptp(whole[0]) == np.ptp(whole[1]):
        source.warn(
            f"the date {dates[0]} could have the day or the month first, and was read day first. "
            "Times within the file are the same either way. To be sure, write dates as 2024-05-17.",
            int(table.lines[0]),
        )
    return best
