"""Parses a table's time column, whether it holds numbers, dates or times of day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ingest.reader_interface import Source
from ingest.tables.table import Table

_DAY_NS = 86_400 * 10**9
_DATE_TIME = (
    r"(?i)^(?:0 days )?(?:(?<date>[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}),?[T _]+)?"
    r"(?<a>[0-9]{1,2}):(?<b>[0-9]{2})(?::(?<c>[0-9]{2}))?(?:[.,:](?<fraction>[0-9]{1,9})[0-9]*)?"
    r"\s*(?<half>[AP]M)?\s*(?:Z|UTC|GMT)?\s*(?:(?<sign>[+-])(?<zh>[0-9]{2}):?(?<zm>[0-9]{2})?)?$"
)
_NO_TIME = "is not a time. Write it as 2024-05-17T14:03:59.250Z or as a number."


@dataclass(frozen=True)
class TimeColumn:
    values: NDArray[Any]
    from_text: bool  # if so, the values are nanoseconds


def read_time_column(source: Source, table: Table, column: int, date: int | None) -> TimeColumn:
    cells = table.cells[column]
    if cells.dtype != pl.String or not cells.head(100).str.contains(":", literal=True).any():
        values = table.exact_numbers(column)
        if values.dtype.kind == "f" and np.isnan(values).any():
            fault = "is not a timestamp. Each row needs one: fill it in or remove the line."
            raise table.refuse(column, pl.Series(np.isnan(values)), fault)
        return TimeColumn(values, from_text=False)
    if date is not None and not cells.str.contains(r"^\d+[-/.]\d+[-/.]").any():
        cells = table.text(date) + " " + cells
    return TimeColumn(_nanoseconds(source, table, column, cells), from_text=True)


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
