"""Chooses the layout of a table, and reads it."""

from collections.abc import Callable
from dataclasses import replace

from ingest.layouts import core_motion, edge_ml, generic, metawear, openbci, openwearable
from ingest.layouts import sensor_logger as logger
from ingest.problems import InputError
from ingest.source import Reading, Source
from ingest.tables.assembly import assemble
from ingest.tables.columns import SKIP, Column, Layout, given_columns, understand
from ingest.tables.table import Table

LAYOUTS: tuple[Callable[[Source, Table], Layout | None], ...] = (
    logger.layout,
    core_motion.layout,
    metawear.layout,
    edge_ml.layout,
    openwearable.layout,
    openbci.layout,
)
_NAME_THEM = (
    'Name each one, with "" to leave it out: --columns time,acc_x,acc_y,acc_z, or '
    'columns = ["time", "acc_x", "acc_y", "acc_z"] in study.toml.'
)


def read_table(source: Source, table: Table, container: str) -> Reading:
    """`container` names the format of a table that no known program wrote."""
    if not len(table):
        raise InputError("there are no rows of data. Export the recording again.")
    if source.options.columns:
        layout = Layout(container, _given(source, table))
    elif not table.names:
        raise InputError(
            f"there is no header, so the {len(table.cells)} columns have no meaning. {_NAME_THEM}"
        )
    else:
        found = filter(None, (recognize(source, table) for recognize in LAYOUTS))
        layout = next(found, None) or Layout(container, generic.columns(source, table))
    return Reading(layout.format, assemble(source, table, layout))


def _given(source: Source, table: Table) -> tuple[Column, ...]:
    columns, width = list(given_columns(source.options.columns)), len(table.cells)
    spare_named = all(column.role == SKIP for column in columns[width:])
    spare_cells = all(table.is_blank(index) for index in range(len(columns), width))
    if not (spare_named and spare_cells):
        raise InputError(
            f"{len(columns)} columns are named, but the file has {width}. {_NAME_THEM}"
        )
    columns = (columns + [Column(SKIP)] * width)[:width]
    for index, name in enumerate(table.names):
        header = understand(name)
        if columns[index].role != SKIP and not columns[index].unit:
            columns[index] = replace(columns[index], unit=header.unit)
        if header.role == columns[index].role and header.channel != columns[index].channel:
            source.warn(
                f"the header has {name!r} where {source.options.columns[index]!r} is given. "
                "The given name was used; check the order of the columns."
            )
    return tuple(columns)
