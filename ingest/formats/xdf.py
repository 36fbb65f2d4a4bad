"""Reads Lab Streaming Layer's XDF through pyxdf, which applies the recorded clock offsets.

Of a stream's name only the sensor and the side are used, since names carry serial numbers.
"""

import io
import logging
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from defusedxml import ElementTree

from ingest.clock_recovery import Timestamps, UnusableClock, recover_timeline
from ingest.errors import InputError
from ingest.formats.container_parts import FailedParts, extended, keep_whole
from ingest.layouts.channels import Channel, read_channels
from ingest.library_errors import refusing_damage
from ingest.reader_interface import ReadResult, Source
from ingest.recording import Clock, Recording, Span
from ingest.tables.column_names import UNKNOWN, parse_column_name, sensor_mentioned_in

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _FOOTER = 1, 2, 3, 6
_MIN_STEADY_RATE_HZ = 5
_DAMAGED = "the XDF file is damaged. Export it again."


def recognizes(head: bytes) -> bool:
    return head.startswith((b"XDF:\1", b"XDF:\4", b"XDF:\x08"))


def read(source: Source) -> ReadResult:
    import pyxdf

    data = source.read_all()
    with refusing_damage(_DAMAGED), _library_log() as log:
        end = _end_of_whole_chunks(source, data)
        # Its own removal of jitter would also hide losses of under 500 samples.
        streams, _ = pyxdf.load_xdf(io.BytesIO(data[:end]), dejitter_timestamps=False)
    if any(record.levelno >= logging.ERROR for record in log):
        raise InputError(_DAMAGED)
    if end < len(data):
        source.warn(f"the file is cut short, and its last {len(data) - end:,} bytes were left out.")
    if any("truncating" in str(record.msg) for record in log):
        source.warn("a sample that came after its stream had closed was left out.")
    filled = [stream for stream in streams if len(stream["time_stamps"])]
    markers = [stream for stream in filled if _is_markers(stream["info"])]
    channels, failed = [], FailedParts(source)
    for number, stream in enumerate(filled, 1):
        if not _is_markers(stream["info"]):
            with failed.catching(f"stream {number}"):
                channels += _channels(source, stream)
    unknown = failed.as_unknown(others_were_read=bool(channels))
    if not channels:
        return keep_whole(source, "no stream in it holds samples")
    reading = read_channels(source, channels, "xdf")
    return extended(reading, _spans(source, markers, reading.recording), unknown)


@contextmanager
def _library_log() -> Iterator[list[logging.LogRecord]]:
    """Collect pyxdf's log, which is its only report of damage that it skipped."""
    records: list[logging.LogRecord] = []
    logger = logging.getLogger("pyxdf.pyxdf")

    def collect(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger.addFilter(collect)
    try:
        yield records
    finally:
        logger.removeFilter(collect)


def _end_of_whole_chunks(source: Source, data: bytes) -> int:
    """Check what each chunk declares, since pyxdf allocates by it and expands XML entities."""
    widths: dict[bytes, int] = {}
    at = 4
    while at < len(data) and data[at : at + 16].strip(b"\0"):
        length, start = _count(data, at)
        if start + length > len(data):
            break
        (tag,), stream = struct.unpack_from("<H", data, start), data[start + 2 : start + 6]
        if length < (2 if tag == _FILE_HEADER else 6):
            raise InputError(_DAMAGED)
        if tag in (_FILE_HEADER, _STREAM_HEADER, _FOOTER):
            text = data[start + (2 if tag == _FILE_HEADER else 6) : start + length]
            info = ElementTree.fromstring(text.decode(errors="replace"), forbid_dtd=True)
            if tag == _STREAM_HEADER:
                widths[stream] = max(1, int(info.findtext("channel_count", "")))
                source.limits.check("columns", sum(widths.values()), "the number of channels")
        elif tag == _SAMPLES and _count(data, start + 6)[0] * widths[stream] > length:
            raise InputError(_DAMAGED)
        at = start + length
    return at


def _count(data: bytes, at: int) -> tuple[int, int]:
    """Return a number that is stored after its own length, and where it ends."""
    if data[at] not in (1, 4, 8):
        raise InputError(_DAMAGED)
    end = at + 1 + data[at]
    return int.from_bytes(data[at + 1 : end], "little"), end


def _children(node: Any, name: str) -> list[Any]:
    return list(node.get(name) or []) if isinstance(node, dict) else []


def _text(node: Any, name: str) -> str:
    return next((child.strip() for child in _children(node, name) if isinstance(child, str)), "")


def _is_markers(info: Any) -> bool:
    named = re.search(r"(?i)marker|event|trigger", _text(info, "type"))
    irregular = not float(_text(info, "nominal_srate"))
    return _text(info, "channel_format") == "string" or bool(named and irregular)


def _channels(source: Source, stream: Any) -> list[Channel]:
    info, values = stream["info"], stream["time_series"]
    stated_hz, timeline = float(_text(info, "nominal_srate")), None
    try:
        stamps = Timestamps(stream["time_stamps"], "s", fixed=True)
        timeline = recover_timeline(source, stamps, fast=stated_hz >= _MIN_STEADY_RATE_HZ)
    except UnusableClock as lost:
        if not 1e-6 < stated_hz < 1e7:
            raise InputError(f"{lost}. Export the recording again.") from None
        source.warn(f"{lost}. Samples are spaced at the stream's own rate, so gaps are unseen.")
    name, kind = _text(info, "name"), _text(info, "type")
    side = re.search(r"(?i)left|right", name)
    sensor = sensor_mentioned_in(kind) or sensor_mentioned_in(name) or ""
    group = " ".join(filter(None, [side and side[0].casefold(), sensor or kind]))
    described = [
        channel
        for description in _children(info, "desc")
        for listing in _children(description, "channels")
        for channel in _children(listing, "channel")
    ]
    if len(described) != values.shape[1]:
        described = [None] * values.shape[1]
    with np.errstate(all="ignore"):
        columns = values.T.astype(np.float64)
    return [
        Channel(
            _text(channel, "label") or f"{sensor or 'ch'}_{at}",
            column,
            _text(channel, "unit"),
            _kind(channel, sensor, len(columns)),
            group,
            timeline,
            None if timeline else stated_hz,
        )
        for at, (channel, column) in enumerate(zip(described, columns, strict=True))
    ]


def _kind(channel: Any, sensor: str, count: int) -> str:
    """Return a channel's own type. A stream's type does not cover its `Battery` or `AUX`."""
    if own := _text(channel, "type"):
        return sensor_mentioned_in(own) or ""
    label = _text(channel, "label")
    return sensor if count == 1 or not label or parse_column_name(label).role != UNKNOWN else ""


def _spans(source: Source, markers: list[Any], recording: Recording) -> list[Span]:
    if markers and recording.clock is Clock.NONE:
        source.warn("the markers cannot be placed in time, and stay in the original only.")
        return []
    spans = []
    for stream in markers:
        moments_s = stream["time_stamps"] - recording.start_ns / 1e9
        for at_s, cells in zip(moments_s.tolist(), stream["time_series"], strict=True):
            label = " ".join(str(cell).removesuffix(".0") for cell in cells).strip()
            if label and abs(at_s) < 1e10:
                spans.append(Span(at_s, at_s, label))
    return sorted(spans, key=lambda span: span.start_s)
