"""Reads every sheet of a workbook that holds a table of samples."""

import re

from ingest.formats.container_parts import FailedParts, extended, keep_in_original
from ingest.layouts.registry import read_tables
from ingest.reader_interface import ReadResult, Source
from ingest.tables.excel_parser import COMPOUND_FILE, filled_sheets, sheet_table, workbook_format

# Sheets about the device or the person, whose cells must not be copied into a recording.
_METADATA = re.compile(r"(?i)\s*(meta ?data|info(rmation)?|notes?|settings|read ?me|about)\b")


def recognizes(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", COMPOUND_FILE))


def read(source: Source) -> ReadResult | None:
    if not (container := workbook_format(source)):
        return None
    sheets = list(filled_sheets(source))
    tables, others, failed = [], [], FailedParts(source)
    for sheet in sheets:
        with failed.catching(sheet.name):
            described = len(sheets) > 1 and _METADATA.match(sheet.name)
            if not described and (table := sheet_table(source, sheet)) is not None:
                tables.append(table)
            else:
                others.append(sheet.name)
    unread = failed.as_unknown(others_were_read=bool(tables))
    if not tables:
        return None
    reading = read_tables(source, tables, container)
    return extended(reading, unknown=[*keep_in_original(source, others), *unread])
