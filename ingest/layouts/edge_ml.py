"""edge-ml, and the OpenEarable 1 dashboard, which writes the same layout."""

import re

from ingest.reader_interface import Source
from ingest.tables.column_names import FLAG, TIME, Column, Layout, parse_column_name
from ingest.tables.header_detection import normalize_name
from ingest.tables.table import Table
from ingest.unit_evidence import OPENEARABLE_1

_OPENEARABLE = {f"sensor{sensor}{axis}" for sensor in ("acc", "gyro", "mag") for axis in "xyz"}
_OPENEARABLE_UNITS = {"acc": "m/s^2", "gyro": "deg/s", "mag": "uT"}


def layout(source: Source, table: Table) -> Layout | None:
    names = {normalize_name(re.split(r"[(\[]", name)[0]) for name in table.names}
    prefixed = sum(bool(re.match("(?i)(sensor|label)[_ ]", name)) for name in table.names)
    if "time" not in names or 2 * prefixed < len(list(filter(None, table.names))):
        return None
    columns = tuple(_column(name) for name in table.names)
    stated = {column.role for column in columns if column.unit}
    units = {TIME: "ms"}
    # The layout itself has no units. This set of columns is OpenEarable's, which does.
    if names >= _OPENEARABLE:
        units |= {q: unit for q, unit in _OPENEARABLE_UNITS.items() if q not in stated}
    dashboard = names >= _OPENEARABLE and "acc" in stated
    device = OPENEARABLE_1 if names >= _OPENEARABLE else ""
    return Layout(
        "openearable-dashboard" if dashboard else "edge-ml", columns, units, device=device
    )


def _column(name: str) -> Column:
    if flag := re.fullmatch(r"label(?:_[^_]*_| \S+ )(.+)", name, re.IGNORECASE):
        return Column(FLAG, flag[1])
    return parse_column_name(name)
