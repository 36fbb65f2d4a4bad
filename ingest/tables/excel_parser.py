"""Parses the sheets of a workbook (.xlsx, .xls or .ods) into tables, through calamine."""

import io
import re
from collections.abc import Iterator
from datetime import date, timedelta
from xml.parsers import expat

import python_calamine

from ingest.errors import InputError
from ingest.library_errors import refusing_damage
from ingest.reader_interface import Source
from ingest.safe_zip import Archive
from ingest.tables.csv_parser import FindShape
from ingest.tables.header_detection import find_sample_table
from ingest.tables.row_collection import collect_rows, warn_of_skipped_values
from ingest.tables.table import Table

COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_ODS_TYPE = b"application/vnd.oasis.opendocument.spreadsheet"
_CELL_BYTES = 32  # of calamine's memory, for each cell up to the farthest one
_DAMAGED = "the workbook is damaged or has a password. Open it and save it again."


def workbook_format(source: Source) -> str | None:
    source.file.seek(0)
    mark = source.file.read(8)
    if mark == COMPOUND_FILE:
        return "xls" if "Workbook\0".encode("utf-16-le") in source.read_all() else None
    if not mark.startswith(b"PK\x03\x04"):
        return None
    archive = Archive(source.file, source.limits)
    if "mimetype" in archive.sizes and archive.head("mimetype").startswith(_ODS_TYPE):
        return "ods"
    return "xlsx" if "xl/workbook.xml" in archive.sizes else None


def is_workbook(source: Source) -> bool:
    return workbook_format(source) is not None


def read_workbook(
    source: Source, find_shape: FindShape = find_sample_table
) -> tuple[Table | None, list[str]]:
    """Read the first table, and list the other sheets that hold anything."""
    table, others = None, []
    for sheet in filled_sheets(source):
        if table is not None or (table := sheet_table(source, sheet, find_shape)) is None:
            others.append(sheet.name)
    return table, others


def filled_sheets(source: Source) -> Iterator[python_calamine.CalamineSheet]:
    _check_size(source)
    with refusing_damage(_DAMAGED):
        workbook = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.read_all()))
    for name in workbook.sheet_names:
        with refusing_damage(_DAMAGED):
            sheet = workbook.get_sheet_by_name(name)
        if sheet.height:
            _check_extent(source, sheet.height, sheet.width)
            yield sheet


def _check_size(source: Source) -> None:
    """Refuse huge sheets. Calamine allocates up to the farthest cell, which could fill memory."""
    if (kind := workbook_format(source)) == "xls":
        return  # its sheets end at 65,536 rows, and nothing in it is compressed
    archive = Archive(source.file, source.limits)
    source.limits.check("parsed_bytes", sum(archive.sizes.values()), "the unpacked size in bytes")
    if kind == "ods" and "content.xml" in archive.sizes:
        _check_repeats(source, archive.chunks("content.xml"))
    for name in archive.sizes:
        if name.startswith("xl/worksheets/"):
            rows = columns = 0
            for chunk in archive.chunks(name):
                letters = set(re.findall(rb' r="([A-Z]{1,7})\d', chunk))
                columns = max(columns, 0, *map(_column_number, letters))
                rows = max(rows, 0, *map(int, re.findall(rb' r="[A-Z]*(\d{5,12})', chunk)))
                _check_extent(source, rows, columns)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**at for at, letter in enumerate(letters[::-1]))


def _check_extent(source: Source, rows: int, columns: int) -> None:
    source.limits.check("columns", columns, "the number of columns")
    source.limits.check("parsed_bytes", rows * columns * _CELL_BYTES, "a sheet's size in bytes")


def _check_repeats(source: Source, content: Iterator[bytes]) -> None:
    """Find the farthest cell of OpenDocument sheets, where one row can stand for millions."""
    row = column = widest = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, widest
        if tag == "table:table":
            row = widest = 0
        elif tag == "table:table-row":
            row, column = row + abs(int(attributes.get("table:number-rows-repeated", 1))), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            column += abs(int(attributes.get("table:number-columns-repeated", 1)))
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                widest = max(widest, column)
                _check_extent(source, row, widest)

    def refuse_document_type(*_: object) -> None:
        raise InputError(_DAMAGED)

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse_document_type
    with refusing_damage(_DAMAGED):
        for chunk in content:
            parser.Parse(chunk, False)
        parser.Parse(b"", True)


def sheet_table(
    source: Source, sheet: python_calamine.CalamineSheet, find_shape: FindShape = find_sample_table
) -> Table | None:
    first_line = (sheet.start or (0, 0))[0] + 1
    with refusing_damage(_DAMAGED):
        rows = [[_text(cell) for cell in row] for row in sheet.to_python()]
    shape = find_shape(rows[:300])
    if shape is None:
        return None
    if find_shape is find_sample_table:
        warn_of_skipped_values(source, rows, shape, first_line)
    numbered = enumerate(rows[shape.data_row :], first_line + shape.data_row)
    samples, empty = find_shape is find_sample_table, list[int]()
    cells, lines = collect_rows(numbered, shape, 1, comments=samples, empty_lines=empty)
    preamble = tuple(" ".join(row) for row in rows[: shape.header_row])
    return Table(
        shape.names,
        cells,
        lines,
        preamble,
        source.options.decimal,
        name=sheet.name,
        empty_lines=tuple(empty),
    )


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 2**63 else repr(cell)
    if type(cell) is date:  # how calamine gives a moment at midnight
        return f"{cell} 00:00:00"
    return repr(cell.total_seconds()) if isinstance(cell, timedelta) else str(cell).strip()
