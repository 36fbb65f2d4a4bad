"""Devices whose headers are ordinary, but leave out a unit or a meaning. Each is one row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ingest.layouts import generic
from ingest.reader_interface import Source
from ingest.tables.column_names import (
    SKIP,
    TIME,
    UNKNOWN,
    Column,
    Layout,
    parse_column_name,
    split_name,
)
from ingest.tables.table import Table


@dataclass(frozen=True)
class Device:
    """Patterns match a whole name: its words joined, in lower case, without the unit."""

    format: str
    signature: tuple[str, ...]  # each must match some column
    units: Mapping[str, str] = field(default_factory=dict)  # where the header has none
    names: Mapping[str, str | None] = field(default_factory=dict)  # "" skips; None is unknown


_MIN_DOT_STEP = 1100  # a DOT runs at 800 Hz or less, and an MT at 10 Hz or more
_XSENS_UNITS = {"acc": "m/s^2", "user_acc": "m/s^2", "mag": "a.u."}
_XSENS_NAMES: dict[str, str | None] = {
    r"utc.+|(vel|ori)inc.*|d[qv].": None,
    "sampletimefine": TIME,
    "packetcounter": "counter",
    "freeacce": "user_acc_x",
    "freeaccn": "user_acc_y",
    "freeaccu": "user_acc_z",
}
DEVICES = (
    Device("polar", ("phonetimestamp",)),
    Device("shimmer", (r".*(shimmer.*timestamp.*|timestamp.*cal)",)),
    Device(
        "movesense", ("average", "rrdata"), {}, {"average": "heart_rate (bpm)", "rrdata": "rr (ms)"}
    ),
    Device(
        "physics-toolbox",
        ("time", "wx|gfx", "bx|gfx"),
        {"acc": "g", "user_acc": "m/s^2", "gyro": "rad/s", "mag": "uT"},
        {"a([xyz])": r"user_acc_\1"},  # gFx has gravity, and ax does not
    ),
    Device(
        "emotibit",
        ("emotibittimestamp",),
        {},
        {"pg": "ppg_green", "pr": "ppg_red", "pi": "ppg_ir", "ea": "eda (uS)", "t1|th": "temp (C)"},
    ),
    Device("cosinuss", ("alsvis", "ps1", "ps2", "ps3"), {}, {r"ps(\d)": r"ppg\1"}),
    Device(
        "mind-monitor",
        ("rawtp9", "rawaf7"),
        {"eeg": "uV", "acc": "g", "gyro": "deg/s"},
        {r"(delta|theta|alpha|beta|gamma|hsi|aux).*": None},
    ),
    # Each row repeats every sensor's latest value, at the time of logging.
    Device(
        "sensorlog",
        ("loggingtime", r".+timestampsince.+"),
        {},
        {r".+timestampsince.+": "", r"activity.*|.*pedometer.*|locationheading.*|label": None},
    ),
    Device(
        "xsens",
        (r"(packet)?counter|sampletimefine", r"(free)?acc[xe]", "mag[xyz]|sampletimefine"),
        _XSENS_UNITS,
        _XSENS_NAMES,
    ),
)


def layout(source: Source, table: Table) -> Layout | None:
    names = ["".join(split_name(name)[0]) for name in table.names]
    for row in DEVICES:
        if all(any(re.fullmatch(mark, name) for name in names) for mark in row.signature):
            if not (device := _xsens(row, table, names) if row.format == "xsens" else row):
                continue
            found = zip(names, generic.columns(source, table), strict=True)
            columns = tuple(_renamed(device, name, column) for name, column in found)
            stated = {column.role for column in columns if column.unit}
            units = {q: unit for q, unit in device.units.items() if q not in stated}
            return Layout(device.format, columns, units)
    return None


def _renamed(device: Device, name: str, column: Column) -> Column:
    for pattern, new in device.names.items():
        if found := re.fullmatch(pattern, name):
            if new is None:
                return Column(UNKNOWN, unit=column.unit, given=True)
            named = parse_column_name(found.expand(new)) if new else Column(SKIP)
            return replace(named, unit=named.unit or column.unit)
    return replace(column, unsure=False)


def _xsens(device: Device, table: Table, names: list[str]) -> Device | None:
    """Tell a DOT, in deg/s and microseconds, from an MT, in rad/s and ticks of 100 microseconds."""
    managed = any(line.startswith("//") for line in table.preamble)
    if "sampletimefine" not in names and not managed:
        return None
    if "sampletimefine" in names and not table.is_missing(at := names.index("sampletimefine")):
        steps = table.numbers(at)[:100]
        managed = bool(np.median(np.abs(np.diff(steps, append=0))) < _MIN_DOT_STEP)
    units = {"gyro": "rad/s", TIME: "s/10000"} if managed else {"gyro": "deg/s", TIME: "us"}
    return replace(device, units={**device.units, **units})
