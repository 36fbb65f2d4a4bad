"""Chooses the layout of a table, and reads it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ingest.errors import InputError
from ingest.layouts import core_motion, edge_ml, generic, metawear, openbci, openwearable
from ingest.layouts import sensor_logger as logger
from ingest.merge_recordings import merge
from ingest.reader_interface import ReadResult, Source
from ingest.tables.column_names import SKIP, Column, Layout, parse_column_name, parse_given_columns
from ingest.tables.split_by_sensor import split_table
from ingest.tables.table import Table
from ingest.tables.to_recording import build_recording

LAYOUTS: tuple[Callable[[Source, Table], Layout | None], ...] = (
    logger.layout,
    core_motion.layout,
    metawear.layout,
    edge_ml.layout,
    openwearable.layout,
    openbci.layout,
)
_NAMING_HINT = (
    'Name each one, with "" to leave it out: --columns time,acc_x,acc_y,acc_z, or '
    'columns = ["time", "acc_x", "acc_y", "acc_z"] in study.toml.'
)


def read_table(source: Source, table: Table, container: str) -> ReadResult:
    """Read a table as a recording. `container` names the format if no known program wrote it."""
    if not len(table):
        raise InputError("there are no rows of data. Export the recording again.")
    known = next(filter(None, (recognize(source, table) for recognize in LAYOUTS)), None)
    if source.options.columns:
        layout = _override_columns(known, _named_columns(source, table), container)
    elif not (table.names or known):
        raise InputError(
            f"there is no header, so the {len(table.cells)} columns have no meaning. {_NAMING_HINT}"
        )
    elif table.unnamed and not table.is_blank(len(table.cells) - 1):
        raise InputError(
            f"the rows have {len(table.cells)} columns, and the header names "
            f"{len(table.cells) - table.unnamed}. {_NAMING_HINT}"
        )
    else:
        layout = known or Layout(container, generic.columns(source, table), rate_hz=table.rate_hz)
    parts = [build_recording(source, *part) for part in split_table(source, table, layout)]
    return ReadResult(layout.format, parts[0] if len(parts) == 1 else merge(parts, source.warn))


def read_tables(source: Source, tables: Sequence[Table], container: str) -> ReadResult:
    """Read a container's tables, such as a workbook's sheets, as one recording."""
    readings = [read_table(source, table, container) for table in tables]
    if len(readings) == 1:
        return readings[0]
    return ReadResult(container, merge([reading.recording for reading in readings], source.warn))


def _override_columns(known: Layout | None, columns: tuple[Column, ...], container: str) -> Layout:
    """Apply the given column names, keeping what the format knows, such as a bone sensor."""
    if known is None:
        return Layout(container, columns)
    pairs = list(zip(columns, known.columns, strict=True))
    agreed = {given.role for given, own in pairs if given.role == own.role and not given.unit}
    return replace(
        known,
        columns=tuple(replace(given, side=given.side or own.side) for given, own in pairs),
        units={quantity: unit for quantity, unit in known.units.items() if quantity in agreed},
    )


def _named_columns(source: Source, table: Table) -> tuple[Column, ...]:
    columns, width = list(parse_given_columns(source.options.columns)), len(table.cells)
    spare_named = all(column.role == SKIP for column in columns[width:])
    spare_cells = all(table.is_blank(index) for index in range(len(columns), width))
    if not (spare_named and spare_cells):
        raise InputError(
            f"{len(columns)} columns are named, but the file has {width}. {_NAMING_HINT}"
        )
    columns = (columns + [Column(SKIP)] * width)[:width]
    for index, name in enumerate(table.names):
        header = parse_column_name(name)
        if columns[index].role != SKIP and not columns[index].unit:
            columns[index] = replace(columns[index], unit=header.unit)
        if header.role == columns[index].role and header.channel != columns[index].channel:
            source.warn(
                f"the header has {name!r} where {source.options.columns[index]!r} is given. "
                "The given name was used; check the order of the columns."
            )
    return tuple(columns)
