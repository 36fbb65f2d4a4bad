"""The OpenWearable app: a file for each sensor group, which only the file's name tells."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from ingest.reader_interface import Source
from ingest.tables.column_names import AXIS, Column, Layout, parse_column_name
from ingest.tables.table import Table
from ingest.unit_evidence import OPENEARABLE_2

_GROUPS = {
    "ACCELEROMETER": ("acc", "m/s^2"),
    "GYROSCOPE": ("gyro", "deg/s"),
    "MAGNETOMETER": ("mag", "uT"),
    "BAROMETER": ("pressure", "Pa"),
    "OPTICAL_TEMPERATURE_SENSOR": ("temperature", "degC"),
    "TEMPERATURE_SENSOR": ("temperature", "degC"),
    "PHOTOPLETHYSMOGRAPHY": ("ppg", "counts"),
}
_FILE_NAME = re.compile(rf".+?(?:-(?P<side>[LR])-|_)(?P<group>{'|'.join(_GROUPS)})(?:_\d+)?")
_COLOURS = {"red", "ir", "green", "ambient"}
_HEADERS = ({"x", "y", "z"}, {"pressure"}, {"temperature"}, _COLOURS)
BONE_UNIT = "g/16384"


def layout(source: Source, table: Table) -> Layout | None:
    names = [name.casefold() for name in table.names]
    named = _FILE_NAME.fullmatch(PurePosixPath(source.name).stem)
    rest = set(names) - {"timestamp", ""}
    if "timestamp" not in names or rest not in _HEADERS or not (named or rest == _COLOURS):
        return None
    quantity, unit = _GROUPS[named["group"] if named else "PHOTOPLETHYSMOGRAPHY"]
    side = {"L": "left", "R": "right"}.get(named["side"] if named else "", "")

    def column(name: str) -> Column:
        found = Column("ppg", name) if name in _COLOURS else parse_column_name(name)
        role = quantity if found.role == AXIS and quantity in ("acc", "gyro", "mag") else found.role
        return replace(found, role=role, side=side)

    # Both accelerometers get the same group name, in no fixed order. The bone sensor gives counts.
    bone = quantity == "acc" and "x" in names and _holds_counts(table, names)
    columns = tuple(map(column, names))
    return Layout(
        "openwearable", columns, {quantity: BONE_UNIT if bone else unit}, bone, device=OPENEARABLE_2
    )


def _holds_counts(table: Table, names: list[str]) -> bool:
    values = np.column_stack([table.numbers(names.index(axis))[:1000] for axis in "xyz"])
    values = np.nan_to_num(values)
    return bool((values == np.round(values)).all() and np.abs(values).max() > 1000)
