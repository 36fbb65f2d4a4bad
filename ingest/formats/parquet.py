"""Reads a Parquet table through Polars. The file's own metadata is never read."""

import io

import polars as pl

from ingest.errors import InputError
from ingest.formats.nested_records import flatten
from ingest.formats.parquet_sizes import unpacked_bytes
from ingest.formats.variables import Variable, is_time_name, read_variables
from ingest.library_errors import refusing_damage
from ingest.reader_interface import ReadResult, Source

_DAMAGED = "the Parquet file is damaged or cut short. Export it again."
_PANDAS_INDEX = "__index_level_0__"


def recognizes(head: bytes) -> bool:
    return head.startswith(b"PAR1") and not head[4:5].isalnum() and head[4:5] not in b",;\t _"


def read(source: Source) -> ReadResult | None:
    data = source.read_all()
    with refusing_damage(_DAMAGED):
        source.limits.check("parsed_bytes", unpacked_bytes(data), "the unpacked size in bytes")
        table = pl.scan_parquet(io.BytesIO(data))
        width, rows = len(table.collect_schema()), table.select(pl.len()).collect().item()
        source.limits.check("columns", width, "the number of columns")
        source.limits.check("parsed_bytes", rows * width * 8, "the unpacked size in bytes")
        frame = table.collect()
        columns = [leaf for column in _with_named_index(frame) for leaf in _leaves(column)]
        timed = {column.name for column in columns if column.dtype.is_temporal()}
        columns = list(map(_plain, columns))
    if not rows:
        raise InputError("there are no rows of data. Export the recording again.")
    if any(column.dtype.is_nested() for column in columns):
        variables = list(flatten(source, pl.DataFrame(columns).to_dicts()))
    else:
        variables = [_variable(column, "ns" if column.name in timed else "") for column in columns]
    return read_variables(source, variables, "parquet")


def _with_named_index(frame: pl.DataFrame) -> pl.DataFrame:
    """Name the unnamed index of pandas: a clock, unless it holds row numbers."""
    if _PANDAS_INDEX not in frame.columns:
        return frame
    numbered = frame[_PANDAS_INDEX].dtype.is_integer() or any(map(is_time_name, frame.columns))
    name = "index" if numbered else "time"
    return frame if name in frame.columns else frame.rename({_PANDAS_INDEX: name})


def _leaves(column: pl.Series) -> list[pl.Series]:
    if column.dtype != pl.Struct:
        return [column]
    fields = (field.alias(f"{column.name}.{field.name}") for field in column.struct.unnest())
    return [leaf for field in fields for leaf in _leaves(field)]


def _plain(column: pl.Series) -> pl.Series:
    """Return a column as numbers or text, with times in nanoseconds."""
    if column.dtype in (pl.Datetime, pl.Date):
        return column.dt.epoch("ns")
    if column.dtype == pl.Duration:
        return column.dt.total_nanoseconds()
    if column.dtype in (pl.Categorical, pl.Enum, pl.String):
        return column.cast(pl.String).fill_null("").str.strip_chars()
    if column.dtype.is_integer() or column.dtype in (pl.Boolean, pl.Time):
        whole = column.cast(pl.Int64, strict=False)
        return whole if whole.null_count() == column.null_count() else column.cast(pl.Float64)
    return column.cast(pl.Float64) if column.dtype.is_numeric() else column


def _variable(column: pl.Series, unit: str) -> Variable:
    readable = column.dtype in (pl.Int64, pl.Float64, pl.String)
    return Variable((column.name,), column.to_numpy() if readable else None, unit)
