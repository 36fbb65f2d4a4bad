"""Apple Core Motion, as AirPods apps export it: gravity and user acceleration apart, both in g."""

from ingest.source import Source
from ingest.tables.columns import Layout, understand
from ingest.tables.shape import plain_name
from ingest.tables.table import Table

_UNITS = {"gravity": "g", "user_acc": "g", "gyro": "rad/s"}


def layout(source: Source, table: Table) -> Layout | None:
    names = [plain_name(name) for name in table.names]
    if not all(any(part in name for name in names) for part in ("gravityx", "useraccelerationx")):
        return None
    columns = tuple(understand(name) for name in table.names)
    stated = {column.role for column in columns if column.unit}
    units = {quantity: unit for quantity, unit in _UNITS.items() if quantity not in stated}
    return Layout("core-motion", columns, units)
