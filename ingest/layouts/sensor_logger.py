"""The Sensor Logger app's tables: one for each sensor, named by the file."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from ingest.reader_interface import Source
from ingest.tables.column_names import AXIS, SKIP, TIME, UNKNOWN, Column, Layout, parse_column_name
from ingest.tables.table import Table
from ingest.units import VECTORS

FORMAT = "sensor-logger"
_SENSORS = {
    "totalacceleration": ("acc", "m/s^2"),
    "accelerometer": ("user_acc", "m/s^2"),
    "gravity": ("gravity", "m/s^2"),
    "gyroscope": ("gyro", "rad/s"),
    "magnetometer": ("mag", "uT"),
    "barometer": ("pressure", "hPa"),
    "heartrate": ("heart_rate", "1/min"),
    "location": ("location", "deg"),
}


def layout(source: Source, table: Table, standardised: bool | None = None) -> Layout | None:
    """Recognize a Sensor Logger table. `standardised` is the app's setting, if it is known."""
    names = [name.casefold() for name in table.names]
    if not {"time", "seconds_elapsed"} <= set(names):
        return None
    columns = [parse_column_name(name) for name in names]
    if {"gravityx", "accelerationx"} <= set(names):
        columns = [replace(c, role="user_acc") if c.role == "acc" else c for c in columns]
        units = {"gyro": "rad/s", "gravity": "m/s^2"}
        if standardised is None:
            standardised = _is_standardised(table, names)
        if standardised is not None:
            units["user_acc"] = "m/s^2" if standardised else "g"
        if "gravity" not in source.options.units and _typical_gravity(table, names) < 3:
            units |= {"gravity": "g", "user_acc": "g"}  # a watch, not standardised
    elif sensor := _SENSORS.get(re.split(r"[_ -]", PurePosixPath(source.name).stem.casefold())[-1]):
        kept = (TIME, sensor[0], "gravity")
        columns = [replace(c, role=sensor[0]) if c.role == AXIS else c for c in columns]
        columns = [c if c.role in kept else Column(UNKNOWN) for c in columns]
        units = {sensor[0]: sensor[1], "gravity": "m/s^2"}
    else:
        # Not the battery's temperature or the phone's guess at the activity, for instance.
        columns = [
            c if c.role in (TIME, "orientation", *VECTORS) else Column(UNKNOWN) for c in columns
        ]
        units = {}
    columns[names.index("time")] = Column(TIME, unit="ns")
    columns[names.index("seconds_elapsed")] = Column(TIME, unit="s")
    if "sensor" in names:
        columns[names.index("sensor")] = Column(SKIP)
    return Layout(FORMAT, tuple(columns), units, complete=True)


def _typical_gravity(table: Table, names: list[str]) -> float:
    present = [names.index(name) for name in ("gravityx", "gravityy", "gravityz") if name in names]
    squares = sum(np.nan_to_num(table.numbers(index)[:1000]) ** 2 for index in present)
    return float(np.sqrt(np.median(squares)))


def _is_standardised(table: Table, names: list[str]) -> bool | None:
    """Detect standardising, which negates gravity, by comparing with the same rows' attitude."""
    if not {"roll", "pitch", "gravityz"} <= set(names):
        return None
    roll, pitch, z = (table.numbers(names.index(n))[:5000] for n in ("roll", "pitch", "gravityz"))
    upright = np.nan_to_num(np.cos(roll) * np.cos(pitch))
    agreement = np.sum(np.nan_to_num(z) * upright) / max(1e-9, np.sum(np.abs(np.nan_to_num(z))))
    return bool(agreement > 0) if abs(agreement) > 0.3 else None
