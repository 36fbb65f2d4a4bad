"""Reads CSV, TSV and other delimited text."""

from ingest.errors import InputError
from ingest.formats import labelled_text
from ingest.layouts.registry import read_table
from ingest.reader_interface import ReadResult, Source
from ingest.stream_kinds import QUANTITY_SPECS
from ingest.tables.column_names import AXIS, TIME, parse_column_name
from ingest.tables.csv_parser import read_delimited
from ingest.tables.text_encoding import head_text


def recognizes(head: bytes) -> bool:
    text = head_text(head)
    return text is not None and not text.lstrip().startswith(("{", "[{", "[\n", "[\r", "[[", "<"))


def read(source: Source) -> ReadResult | None:
    table = read_delimited(source)
    if table is not None:
        return read_table(source, table, "delimited-text")
    source.file.seek(0)
    if labelled := labelled_text.read(source):
        return labelled
    source.file.seek(0)
    cells = (head_text(source.file.read(2000)) or "").replace(";", ",").split(",")
    roles = (parse_column_name(cell.strip()).role for cell in cells)
    if source.options.columns or sum(role in (TIME, AXIS, *QUANTITY_SPECS) for role in roles) > 2:
        raise InputError("there are no rows of numbers. Export the recording again.")
    return None
