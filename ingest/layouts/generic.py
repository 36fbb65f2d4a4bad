"""Any table whose header says what its columns are."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

from ingest.source import Source
from ingest.tables.columns import AXIS, UNKNOWN, Column, understand
from ingest.tables.table import Table
from ingest.units import find_unit

_SENSOR_IN_FILE_NAME = {
    "user_acc": r"(linear|user)[ _-]?acc",
    "gravity": r"gravity",
    "gyro": r"gyro|(?<![a-z])gyr(?![a-z])",
    "mag": r"magnet|(?<![a-z])mag(?![a-z])",
    "acc": r"accel|(?<![a-z])acc(?![a-z])",
}


def columns(source: Source, table: Table) -> tuple[Column, ...]:
    """Columns by name. Bare `x`, `y` and `z` take their sensor from the unit or file name."""
    found = [understand(name) for name in table.names]
    if any(re.fullmatch(r"sensor(.?(type|name|id))?|type", n, re.IGNORECASE) for n in table.names):
        # Rows of several sensors may share these columns.
        return tuple(Column(UNKNOWN) if c.role == AXIS else c for c in found)
    return tuple(replace(c, role=_sensor(source, c)) if c.role == AXIS else c for c in found)


def _sensor(source: Source, column: Column) -> str:
    stem = PurePosixPath(source.name).stem.casefold()
    named = [role for role, pattern in _SENSOR_IN_FILE_NAME.items() if re.search(pattern, stem)]
    if named[:1] == ["user_acc"]:
        named = ["user_acc"]
    if column.unit:
        fitting = [role for role in (*named, "acc", "gyro", "mag") if find_unit(role, column.unit)]
        if fitting:
            return fitting[0]
    return named[0] if len(named) == 1 else AXIS
