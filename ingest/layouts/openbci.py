"""The OpenBCI GUI's text export. Its auxiliary channels are kept as unknown data."""

import re

from ingest.reader_interface import Source
from ingest.tables.column_names import COUNTER, SKIP, TIME, UNKNOWN, Column, Layout
from ingest.tables.table import Table


def layout(source: Source, table: Table) -> Layout | None:
    preamble = "\n".join(table.preamble)
    columns = tuple(map(_column, table.names))
    if "OpenBCI Raw EEG Data" in preamble and not any(c.role == "eeg" for c in columns):
        columns = _unnamed_columns(preamble, table)
    if not any(column.role == "eeg" for column in columns):
        return None
    stated = re.search(r"Sample Rate\s*=\s*(\d{1,6}(\.\d+)?)", preamble)
    rate_hz = float(stated[1]) if stated else None
    return Layout("openbci", columns, {"eeg": "uV"}, rate_hz=rate_hz, complete=True)


def _unnamed_columns(preamble: str, table: Table) -> tuple[Column, ...]:
    """Identify an older export's headerless columns: index, channels, other data and times."""
    stated = re.search(r"Number of channels\s*=\s*(\d{1,3})", preamble)
    # The oldest do not say. Their boards have 4, 8 or 16 channels, and then three of motion.
    fitting = [count for count in (4, 8, 16) if 4 <= len(table.cells) - count <= 6]
    count = int(stated[1]) if stated else next(iter(fitting), len(table.cells))
    if count >= len(table.cells):
        return ()
    channels = [Column("eeg", f"ch{number + 1}") for number in range(count)]
    rest = (table.text_at(index, 0) for index in range(len(channels) + 1, len(table.cells)))
    others = [Column(TIME if re.fullmatch(r"\d{13}|\d+:.+", c) else UNKNOWN) for c in rest]
    return (Column(COUNTER), *channels, *others)


def _column(name: str) -> Column:
    name = name.casefold()
    if channel := re.fullmatch(r"exg channel ([0-9]{1,3})", name):
        return Column("eeg", f"ch{int(channel[1]) + 1}")
    if name.startswith("timestamp"):
        return Column(TIME)
    return Column({"sample index": COUNTER, "not used": SKIP}.get(name, UNKNOWN))
