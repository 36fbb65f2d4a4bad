"""Apple Core Motion, as AirPods apps export it: gravity and user acceleration apart, both in g."""

from ingest.layouts import generic
from ingest.reader_interface import Source
from ingest.tables.column_names import Layout
from ingest.tables.header_detection import normalize_name
from ingest.tables.table import Table

_UNITS = {"gravity": "g", "user_acc": "g", "gyro": "rad/s"}


def layout(source: Source, table: Table) -> Layout | None:
    names = [normalize_name(name) for name in table.names]
    if not all(any(part in name for name in names) for part in ("gravityx", "useraccelerationx")):
        return None
    columns = generic.columns(source, table)
    stated = {column.role for column in columns if column.unit}
    units = {quantity: unit for quantity, unit in _UNITS.items() if quantity not in stated}
    return Layout("core-motion", columns, units)
