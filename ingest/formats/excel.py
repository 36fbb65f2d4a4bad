"""Reads the first sheet with a table in an Excel workbook, through calamine."""

from dataclasses import replace

from ingest.errors import quoted
from ingest.layouts.registry import read_table
from ingest.reader_interface import ReadResult, Source
from ingest.recording import UnknownData
from ingest.tables.excel_parser import is_workbook, read_workbook


def read(source: Source) -> ReadResult | None:
    if not is_workbook(source):
        return None
    table, other_sheets = read_workbook(source)
    if table is None:
        return None
    reading = read_table(source, table, "xlsx")
    if not other_sheets:
        return reading
    source.warn(
        "only the first sheet with data is read. Kept in the original, as an unknown data type: "
        f"{', '.join(map(quoted, other_sheets))}. Save a sheet as its own file to have it read."
    )
    unknown = reading.recording.unknown + tuple(map(UnknownData, other_sheets))
    return replace(reading, recording=replace(reading.recording, unknown=unknown))
