"""Any table whose header says what its columns are."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

from ingest.reader_interface import Source
from ingest.stream_kinds import VECTOR_KINDS
from ingest.tables.column_names import AXIS, TIME, Column, parse_column_name, sensor_mentioned_in
from ingest.tables.split_by_sensor import is_origin_column
from ingest.tables.table import Table
from ingest.units import find_unit


def columns(source: Source, table: Table) -> tuple[Column, ...]:
    """Identify columns by name. Bare `x`, `y`, `z` get their sensor from the unit or file name."""
    found = [parse_column_name(name) for name in table.names]
    if not table.names[0] and re.match(r"\d{4}-\d\d-\d\d[T ]\d|0 days ", table.text_at(0, 0)):
        found[0] = Column(TIME)  # an index as pandas writes it
    if any(name.casefold() == "gfx" for name in table.names):
        # In Physics Toolbox, gFx has gravity and ax does not.
        linear = [re.match(r"(?i)a[xyz]\b", name) for name in table.names]
        found = [
            replace(c, role="user_acc") if m else c for c, m in zip(found, linear, strict=True)
        ]
    for index, name in enumerate(table.names):
        if is_origin_column(name) and any(
            map(sensor_mentioned_in, table.text(index).unique().head(100))
        ):
            return tuple(found)  # each row names its own sensor
    return tuple(replace(c, role=_sensor(source, c)) if c.role == AXIS else c for c in found)


def _sensor(source: Source, column: Column) -> str:
    named = sensor_mentioned_in(PurePosixPath(source.name).stem)
    roles = filter(None, (named, *VECTOR_KINDS))
    return next((role for role in roles if find_unit(role, column.unit)), named or AXIS)
