"""The OpenBCI GUI's text export. Its auxiliary channels are kept as unknown data."""

import re

from ingest.source import Source
from ingest.tables.columns import SKIP, TIME, UNKNOWN, Column, Layout
from ingest.tables.table import Table


def layout(source: Source, table: Table) -> Layout | None:
    columns = tuple(map(_column, table.names))
    if not any(column.role == "eeg" for column in columns):
        return None
    stated = re.search(r"Sample Rate\s*=\s*(\d{1,6}(\.\d+)?)", "\n".join(table.preamble))
    rate_hz = float(stated[1]) if stated else None
    return Layout("openbci", columns, {"eeg": "uV"}, rate_hz=rate_hz)


def _column(name: str) -> Column:
    name = name.casefold()
    if channel := re.fullmatch(r"exg channel ([0-9]{1,3})", name):
        return Column("eeg", f"ch{int(channel[1]) + 1}")
    if name.startswith("timestamp"):
        return Column(TIME)
    return Column(SKIP if name in ("sample index", "not used") else UNKNOWN)
