"""Reads eSense recordings from CARP Mobile Sensing: raw counts, without the sensor's range."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ingest.errors import InputError
from ingest.formats.json_records import json_records
from ingest.merge_recordings import merge
from ingest.reader_interface import ReadResult, Source
from ingest.recording import Recording, UnknownData
from ingest.tables.column_names import TIME, Layout, parse_column_name
from ingest.tables.table import Table
from ingest.tables.text_encoding import head_text
from ingest.tables.to_recording import build_recording

_NAMES = (TIME, *(f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz"))


def recognizes(head: bytes) -> bool:
    text = (head_text(head) or "").lstrip()
    return text.startswith(("[", "{")) and ("dk.cachet.carp" in text or '"carp_header"' in text)


def read(source: Source) -> ReadResult | None:
    devices: dict[str, list[list[Any]]] = defaultdict(list)
    others = set()
    for number, record in enumerate(json_records(source), 1):
        body = record.get("data") or record.get("carp_body")
        if not isinstance(body, dict) or not {"accel", "gyro"} <= body.keys():
            others.add(str(body.get("__type", "other")) if isinstance(body, dict) else "other")
            continue
        moment = record.get("sensorStartTime", body.get("timestamp"))
        vectors = [body["accel"], body["gyro"]]
        if not isinstance(moment, int | str) or not all(map(_is_vector, vectors)):
            raise InputError(
                f"record {number} lacks a time or three numbers for each sensor. "
                "Correct or remove it."
            )
        devices[str(body.get("device_name"))].append(
            [ascii(moment).strip("'"), *vectors[0], *vectors[1]]
        )
    if not devices:
        return None
    parts = [_assemble(source, rows) for rows in devices.values()]
    if any(_has_signed_byte_fault(rows) for rows in devices.values()):
        source.warn(
            "values may carry the Android eSense library's fault, which makes half of them "
            "256 counts too small. They were kept as recorded."
        )
    if others:
        source.warn(
            f"{len(others)} other record types are kept in the original only, as an "
            "unknown data type."
        )
    unknown = tuple(map(UnknownData, sorted(others)))
    return ReadResult("carp", replace(merge(parts, source.warn), unknown=unknown))


def _is_vector(value: object) -> bool:
    return (
        isinstance(value, list)
        and len(value) == 3
        and all(type(number) in (int, float) and abs(number) < 1e9 for number in value)
    )


def _assemble(source: Source, rows: list[list[Any]]) -> Recording:
    moments, *axes = zip(*rows, strict=True)
    cells = (pl.Series(moments), *(pl.Series(np.array(axis, np.float64)) for axis in axes))
    table = Table(_NAMES, cells, np.zeros(len(rows), np.int64))
    return build_recording(
        source, table, Layout("carp", tuple(map(parse_column_name, _NAMES)), {TIME: "us"})
    )


def _has_signed_byte_fault(rows: list[list[Any]]) -> bool:
    """Detect the signed-byte bug: a jump of about 256 whenever a low byte crosses 0x80."""
    values = np.array([row[1:] for row in rows[:5000]], np.int64)
    steps = np.diff(values, axis=0)
    low = values % 256
    crossing = (np.abs(low[1:] - 128) < 24) & (np.abs(low[:-1] - 128) < 24)
    crossing &= (low[1:] >= 128) != (low[:-1] >= 128)
    jumps = np.abs(np.abs(steps[crossing]) - 256) < 48
    return bool(len(jumps) >= 10 and jumps.mean() > 0.6)
