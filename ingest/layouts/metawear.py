"""MbientLab MetaWear: a file for each sensor, three clocks, and the unit in the header."""

from ingest.layouts import generic
from ingest.reader_interface import Source
from ingest.tables.column_names import Layout
from ingest.tables.header_detection import normalize_name
from ingest.tables.table import Table


def layout(source: Source, table: Table) -> Layout | None:
    names = {normalize_name(name) for name in table.names}
    if "elapseds" in names and names & {"epochms", "epocms"}:
        return Layout("metawear", generic.columns(source, table))
    return None
