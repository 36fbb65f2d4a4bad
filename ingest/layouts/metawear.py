"""MbientLab MetaWear: a file for each sensor, three clocks, and the unit in the header."""

from ingest.layouts import generic
from ingest.source import Source
from ingest.tables.columns import Layout
from ingest.tables.shape import plain_name
from ingest.tables.table import Table


def layout(source: Source, table: Table) -> Layout | None:
    names = {plain_name(name) for name in table.names}
    if "elapseds" in names and names & {"epochms", "epocms"}:
        return Layout("metawear", generic.columns(source, table))
    return None
