"""Reads CSV, TSV and other delimited text."""

from ingest.errors import InputError
from ingest.layouts.registry import read_table
from ingest.reader_interface import ReadResult, Source
from ingest.tables.column_names import UNKNOWN, parse_column_name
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
    cells = (head_text(source.file.read(2000)) or "").replace(";", ",").split(",")
    if (
        source.options.columns
        or sum(parse_column_name(c.strip()).role != UNKNOWN for c in cells) > 2
    ):
        raise InputError("there are no rows of numbers. Export the recording again.")
    return None
