"""Reads Sensor Logger's whole exports: a zip of tables, or one JSON array.

Of the metadata only the standardisation setting is read, so the phone's identifier is not kept.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import polars as pl

from ingest.errors import InputError
from ingest.formats.container_parts import FailedParts
from ingest.formats.json_records import json_records
from ingest.layouts.given_columns import apply_given_names, given_names
from ingest.layouts.sensor_logger import FORMAT, layout
from ingest.merge_recordings import merge
from ingest.reader_interface import ReadResult, Source
from ingest.recording import Clock, Recording, Span, UnknownData
from ingest.safe_zip import Archive
from ingest.tables.csv_parser import read_delimited
from ingest.tables.header_detection import find_metadata_table
from ingest.tables.table import Table
from ingest.tables.text_encoding import head_text
from ingest.tables.to_recording import build_recording

_Tables = dict[str, tuple[Source, Table]]


def recognizes_json(head: bytes) -> bool:
    text = (head_text(head) or "").lstrip()
    return text.startswith("[") and '"sensor"' in text and '"seconds_elapsed"' in text


def read_zip(source: Source) -> ReadResult | None:
    archive = Archive(source.file, source.limits)
    marked = [
        n for n in archive.sizes if n.endswith(".csv") and b"seconds_elapsed" in archive.head(n)
    ]
    if not marked or len({PurePosixPath(name).parent for name in marked}) > 1:
        return None
    tables: _Tables = {}
    others, failed = [], FailedParts(source)
    for name, size in archive.sizes.items():
        sensor = PurePosixPath(name).stem
        if name not in marked and sensor != "Metadata":
            others += [UnknownData(name)] if size else []
            continue
        with failed.catching(name), source.scratch.file(archive.chunks(name)) as file:
            inner = replace(source, name=f"{source.name}/{name}", file=file)
            table = (
                read_delimited(inner, lambda rows: find_metadata_table(rows, {"version", "time"}))
                if sensor in ("Metadata", "Annotation")
                else read_delimited(inner)
            )
            if table is not None and len(table):
                tables[sensor] = inner, table
    if others:
        source.warn(f"{len(others)} more files in the zip are kept as an unknown data type.")
    return _read_tables(source, tables, others, failed)


def read_json(source: Source) -> ReadResult:
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for record in json_records(source):
        rows[ascii(record.pop("sensor", "")).strip("'")].append(record)
    tables: _Tables = {}
    for sensor, records in rows.items():
        names = tuple(dict.fromkeys(name for record in records for name in record))
        source.limits.check("columns", len(names), "the number of columns")
        cells = tuple(pl.Series([_text(record.get(n)) for record in records]) for n in names)
        table = Table(
            tuple(map(_text, names)), cells, np.zeros(len(records), np.int64), decimal="."
        )
        tables[sensor] = replace(source, name=f"{source.name}/{sensor}"), table
    return _read_tables(source, tables, [], FailedParts(source))


def _text(value: object) -> str:
    return "" if value is None else str(value).encode(errors="replace").decode()


def _read_tables(
    source: Source, tables: _Tables, others: list[UnknownData], failed: FailedParts
) -> ReadResult:
    standardised = None
    if (metadata := tables.pop("Metadata", None)) and "standardisation" in metadata[1].names:
        setting = metadata[1].text_at(metadata[1].names.index("standardisation"), 0)
        standardised = {"true": True, "false": False}.get(setting.casefold())
    annotations = tables.pop("Annotation", None)
    by_name = isinstance(source.options.columns, Mapping)
    given = given_names(source, [t for _, t in tables.values()]) if by_name else [{}] * len(tables)
    parts, sound = [], {}
    for (sensor, (inner, table)), names in zip(tables.items(), given, strict=True):
        with failed.catching(inner.name.removeprefix(f"{source.name}/")):
            if not (found := layout(inner, table, standardised)):
                raise InputError("there are no time and seconds_elapsed columns. Export it again.")
            found = apply_given_names(inner, table, found, names, keep_sides=True)
            parts.append(build_recording(inner, table, found))
            sound[sensor] = inner, table
    unknown = (*others, *failed.as_unknown(others_were_read=any(part.streams for part in parts)))
    recording = merge([Recording((), unknown=unknown), *parts], source.warn)
    if not recording.streams and not recording.unknown:
        raise InputError("the export holds no samples. Export the recording again.")
    if annotations:
        notes = FailedParts(source)
        with notes.catching("Annotation"):
            recording = replace(recording, spans=_spans(*annotations, recording, sound))
        unread = notes.as_unknown(others_were_read=True)
        recording = replace(recording, unknown=recording.unknown + unread)
    return ReadResult(FORMAT, recording)


def _spans(source: Source, notes: Table, recording: Recording, tables: _Tables) -> tuple[Span, ...]:
    """Place annotations by `seconds_elapsed`, because their `time` may be on another clock."""
    if not {"seconds_elapsed", "text"} <= set(notes.names) or recording.clock is not Clock.UNIX:
        source.warn("the annotations cannot be placed in time, and stay in the original only.")
        return ()
    table = next(iter(tables.values()))[1]
    time_ns, elapsed_s = (
        table.exact_numbers(table.names.index(n))[0].item() for n in ("time", "seconds_elapsed")
    )
    origin_s = (time_ns - recording.start_ns) / 1e9 - elapsed_s
    moments_s = notes.numbers(notes.names.index("seconds_elapsed")) + origin_s
    labels = notes.text(notes.names.index("text"))
    return tuple(
        Span(float(at_s), float(at_s), label or "annotation")
        for at_s, label in zip(moments_s, labels, strict=True)
        if np.isfinite(at_s)
    )
