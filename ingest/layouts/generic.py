"""Any table whose header says what its columns are."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import PurePosixPath

from ingest.reader_interface import Source
from ingest.stream_kinds import QUANTITY_SPECS, VECTOR_KINDS, XYZ
from ingest.tables.column_names import (
    AXIS,
    COUNTER,
    ECG_LEAD,
    TIME,
    UNKNOWN,
    VALUE,
    Column,
    parse_column_name,
    parse_words,
    sensor_mentioned_in,
    side_mentioned_in,
    split_name,
    with_sensor,
)
from ingest.tables.electrodes import electrode_name, look_like_eeg
from ingest.tables.split_by_sensor import is_origin_column
from ingest.tables.table import Table
from ingest.units import find_unit, is_arbitrary

# Kinds that one unit gives away.
_KINDS_BY_UNIT = (*VECTOR_KINDS, "pressure", "temperature", "light")


def columns(source: Source, table: Table) -> tuple[Column, ...]:
    """Identify columns by name. Bare `x` or `value` gets its sensor from what surrounds it."""
    found = _by_name(table.names or ("",) * len(table.cells))
    if table.names and not table.names[0]:  # an index as pandas writes it
        dated = re.match(r"\d{4}-\d\d-\d\d[T ]\d|0 days ", table.text_at(0, 0))
        found[0] = Column(TIME if dated else COUNTER if len(table.names) > 1 else UNKNOWN)
    found = [_of_kind(c, kind) for c, kind in zip(found, table.kinds, strict=False)] or found
    found = _by_channel_names(found)
    if side := side_mentioned_in(table.name):
        found = [c if c.role == TIME else replace(c, side=c.side or side) for c in found]
    for index, name in enumerate(table.names):
        if is_origin_column(name) and any(
            map(sensor_mentioned_in, table.text(index).unique().head(100))
        ):
            return tuple(found)  # each row names its own sensor
    titled = sensor_in_title(source, table)
    if titled in {column.role for column in found if column.role != "ppg"}:
        titled = None  # its columns are named, so a bare `value` is something else
    return tuple(_with_titled_sensor(column, titled, found) for column in found)


def sensor_in_title(source: Source, table: Table) -> str | None:
    """Return the sensor that the sheet's name, else the file's name, else a title line names."""
    stem = PurePosixPath(source.name).name.partition(".")[0]
    named = sensor_mentioned_in(table.name) or sensor_mentioned_in(stem)
    return named or sensor_mentioned_in(" ".join(table.preamble[:20])[:2000])


def _by_name(names: tuple[str, ...]) -> list[Column]:
    """Parse the names, less the words that all of them have, such as the device's name."""
    found = [parse_column_name(name) for name in names]
    split = [split_name(name) for name in names]
    filled = [words for words, _ in split if words]
    counts = Counter(word for words in filled for word in set(words))
    shared = {word for word, count in counts.items() if count == len(filled) > 2}
    for index, (words, unit) in enumerate(split):
        if shared and (found[index].unsure or found[index].role == UNKNOWN):
            plain = parse_words([word for word in words if word not in shared], unit)
            if plain.role not in (UNKNOWN, AXIS, VALUE):
                found[index] = replace(plain, side=found[index].side or plain.side)
    return [c if _unit_fits(c, name) else _unknown(c) for c, name in zip(found, names, strict=True)]


def _unknown(column: Column) -> Column:
    axis = column.channel if column.channel in XYZ else ""
    return replace(column, role=UNKNOWN, channel=axis, unsure=False)


def _unit_fits(column: Column, name: str) -> bool:
    """Rule out `Breathing (rpm)` and `GSR (kOhm)`, whose unit shows them to be something else."""
    if column.role in VECTOR_KINDS and not is_arbitrary(column.unit):
        kinds = [kind for kind in VECTOR_KINDS if find_unit(kind, column.unit)]
        lettered = column.sensor or len(name.partition("(")[0].strip()) <= 3
        foreign = kinds or (column.unit and column.role == "mag")  # `Gx (g)`, `Mx (Nm)`
        return not (lettered and foreign) or column.role in kinds
    if column.role in ("respiration", "ppg", "ecg"):
        return not re.fullmatch(r"(?i)[br]pm|brpm|.*/ ?min|hz", column.unit)
    if column.role == "heart_rate" or column.role == "eda":
        return not re.fullmatch(r"(?i)[km]?(ohms?|ω)|ms|%", column.unit)
    return True


def _of_kind(column: Column, kind: str) -> Column:
    """Apply the container's word on what a channel is, unless its name says something else."""
    if kind not in QUANTITY_SPECS or column.role not in (UNKNOWN, AXIS, VALUE):
        return replace(column, unsure=False) if kind == column.role else column
    if column.role == UNKNOWN:
        role = AXIS if column.channel else VALUE
        column = replace(column, role=role, sensor=column.sensor if column.channel else "")
    return with_sensor(column, kind)


def _by_channel_names(found: list[Column]) -> list[Column]:
    """Recognize EEG by its electrodes, ECG by its leads, and PPG by its colours."""
    found = [
        Column("ecg", unit=c.unit) if c.sensor == ECG_LEAD and c.unit in ("mV", "uV", "μV") else c
        for c in found
    ]
    bare = [column for column in found if column.role == VALUE and column.channel]
    sites = [c for c in bare if electrode_name(c.channel.casefold().split("-"))]
    in_volts = any(c.unit and not is_arbitrary(c.unit) and find_unit("eeg", c.unit) for c in sites)
    others = {column.role for column in found}
    if sites and (in_volts or "eeg" in others or look_like_eeg({c.channel for c in sites})):
        found = [with_sensor(c, "eeg") if c in sites else c for c in found]
    ppg = {(column.channel, column.side) for column in found if column.role == "ppg"}
    if ("ir", "") in ppg and not any(side == "left" for _, side in ppg):  # `PPG_R` is red, then
        red = [c for c in found if (c.role, c.side, c.channel) == ("ppg", "right", "")]
        found = [replace(c, side="", channel="red") if c in red else c for c in found]
    colours = [c for c in bare if c.channel in QUANTITY_SPECS["ppg"].channel_columns]
    if {"ir", "red"} <= {column.channel for column in colours} or "ppg" in others:
        found = [with_sensor(c, "ppg") if c in colours else c for c in found]
    return found


def _with_titled_sensor(column: Column, titled: str | None, found: list[Column]) -> Column:
    if column.role == UNKNOWN and column.channel in XYZ and not is_arbitrary(column.unit):
        kind = next((kind for kind in VECTOR_KINDS if find_unit(kind, column.unit)), None)
        return replace(column, role=kind, unsure=True) if kind else column  # `head_x (deg/s)`
    if column.role == AXIS or (column.role == VALUE and not column.channel):
        kinds = filter(None, (titled, *_KINDS_BY_UNIT))
        if not is_arbitrary(column.unit):
            titled = next((kind for kind in kinds if find_unit(kind, column.unit)), titled)
    one_of_several = column.role == AXIS and sum(other.role == AXIS for other in found) > 1
    if titled and one_of_several and not QUANTITY_SPECS[titled].channels:
        return column
    named = with_sensor(column, titled)
    guessed = column.role == VALUE != named.role and not re.fullmatch(r"[a-z]+", column.channel)
    return replace(named, unsure=True) if guessed else named
