"""Parses a sheet of an Excel workbook into a `Table`."""

import io
import re
from datetime import date, timedelta

import python_calamine

from ingest.errors import InputError
from ingest.reader_interface import Source
from ingest.safe_zip import Archive
from ingest.tables.csv_parser import FindShape
from ingest.tables.header_detection import find_sample_table
from ingest.tables.row_collection import collect_rows, warn_of_skipped_values
from ingest.tables.table import Table


def is_workbook(source: Source) -> bool:
    source.file.seek(0)
    zipped = source.file.read(4) == b"PK\x03\x04"
    return zipped and "xl/workbook.xml" in Archive(source.file, source.limits).sizes


def read_workbook(
    source: Source, find_shape: FindShape = find_sample_table
) -> tuple[Table | None, list[str]]:
    """Read the first table, and list the other sheets that hold anything."""
    _check_size(source)
    table, others = None, []
    try:
        workbook = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.read_all()))
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            if table is None and (table := _table(source, sheet, find_shape)) is not None:
                continue
            others += [name] if sheet.height else []
    except python_calamine.CalamineError:
        raise InputError("the workbook is damaged. Open it and save it again.") from None
    return table, others


def _check_size(source: Source) -> None:
    """Refuse huge sheets. Calamine allocates up to the farthest cell, which could fill memory."""
    archive = Archive(source.file, source.limits)
    source.limits.check("parsed_bytes", sum(archive.sizes.values()), "the unpacked size in bytes")
    for name in archive.sizes:
        if name.startswith("xl/worksheets/"):
            for chunk in archive.chunks(name):
                widest = max(re.findall(rb' r="([A-Z]{3})\d', chunk), default=b"")
                number = sum((letter - 64) * 26**at for at, letter in enumerate(widest[::-1]))
                source.limits.check("columns", number, "the number of columns")


def _table(
    source: Source, sheet: python_calamine.CalamineSheet, find_shape: FindShape
) -> Table | None:
    source.limits.check("columns", sheet.width, "the number of columns")
    first_line = (sheet.start or (0, 0))[0] + 1
    rows = [[_text(cell) for cell in row] for row in sheet.to_python()]
    shape = find_shape(rows[:300])
    if shape is None:
        return None
    if find_shape is find_sample_table:
        warn_of_skipped_values(source, rows, shape, first_line)
    numbered = enumerate(rows[shape.data_row :], first_line + shape.data_row)
    cells, lines = collect_rows(numbered, shape, 1, comments=find_shape is find_sample_table)
    preamble = tuple(" ".join(row) for row in rows[: shape.header_row])
    return Table(shape.names, cells, lines, preamble, source.options.decimal)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 2**63 else repr(cell)
    if type(cell) is date:  # how calamine gives a moment at midnight
        return f"{cell} 00:00:00"
    return repr(cell.total_seconds()) if isinstance(cell, timedelta) else str(cell).strip()
