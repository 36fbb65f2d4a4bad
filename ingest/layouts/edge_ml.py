"""edge-ml, and the OpenEarable 1 dashboard, which writes the same layout."""

import re

from ingest.source import Source
from ingest.tables.columns import FLAG, TIME, Column, Layout, understand
from ingest.tables.table import Table

_OPENEARABLE = {f"sensor_{sensor}{axis}" for sensor in ("acc", "gyro", "mag") for axis in "xyz"}
_OPENEARABLE_UNITS = {"acc": "m/s^2", "gyro": "deg/s", "mag": "uT"}


def layout(source: Source, table: Table) -> Layout | None:
    names = {name.casefold().split("[")[0].strip() for name in table.names}
    if "time" not in names or not any(name.startswith("sensor_") for name in names):
        return None
    columns = tuple(_column(name) for name in table.names)
    stated = {column.role for column in columns if column.unit}
    units = {TIME: "ms"}
    # The layout itself has no units. This set of columns is OpenEarable's, which does.
    if names >= _OPENEARABLE:
        units |= {q: unit for q, unit in _OPENEARABLE_UNITS.items() if q not in stated}
    dashboard = names >= _OPENEARABLE and "acc" in stated
    return Layout("openearable-dashboard" if dashboard else "edge-ml", columns, units)


def _column(name: str) -> Column:
    if flag := re.fullmatch(r"label_[^_]*_(.+)", name, re.IGNORECASE):
        return Column(FLAG, flag[1])
    return understand(name)
