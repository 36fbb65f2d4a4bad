"""Reads a BrainVision header with the samples and markers that lie beside it.

The libraries for this format open the paths that a header names, so it is parsed here. The header's
comment, which holds the amplifier's serial number, is never read.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import PurePosixPath

import numpy as np

from ingest.clock_recovery import Timeline
from ingest.errors import InputError
from ingest.formats.companions import missing_companion, read_companion
from ingest.formats.container_parts import at_given_rate, extended, keep_whole
from ingest.layouts.channels import Channel, read_channels
from ingest.library_errors import refusing_damage
from ingest.reader_interface import ReadResult, Source
from ingest.recording import Span
from ingest.sample_rates import Floats
from ingest.tables.column_names import VALUE, parse_column_name

_FIRST_LINE = re.compile(rb"(?:\xef\xbb\xbf)?Brain ?Vision [\w -]{0,40}(Header|Marker) File")
_SAMPLE_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_NEW_SEGMENT = "New Segment"

_Sections = dict[str, dict[str, str]]


@dataclass(frozen=True)
class _Marker:
    kind: str
    description: str
    row: int
    rows: int
    date: str


def recognizes(head: bytes) -> bool:
    return _FIRST_LINE.match(head) is not None


def read(source: Source) -> ReadResult:
    data = source.read_all()
    if b"Marker File" in data[:80]:
        header_name = f"{PurePosixPath(source.name).stem}.vhdr"
        return keep_whole(source, f"these are a recording's markers. Open {header_name} instead")
    header = _sections(data)
    common = header.get("common infos", {})
    if common.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        return keep_whole(source, "it holds spectra, not samples")
    suffixes = [".eeg", ".dat"][:: -1 if common.get("datafile", "").endswith(".dat") else 1]
    if (samples := read_companion(source, suffixes)) is None:
        raise missing_companion(source, suffixes[0])
    with refusing_damage("the header is damaged, or does not fit its samples. Export it again."):
        count, rate_hz = int(common["numberofchannels"]), 1e6 / float(common["samplinginterval"])
        source.limits.check("columns", count, "the number of channels")
        if count < 1 or not 1e-6 < rate_hz < 1e7:
            raise ValueError("no recording is like this")
        values = _values(source, header, samples, count)
        described = [_fields(header["channel infos"][f"ch{at + 1}"], 4) for at in range(count)]
        scaled = [values[at] * float(fields[2] or 1) for at, fields in enumerate(described)]
    markers = _markers(source, "markerfile" in common, values.shape[1])
    timeline = _timeline(source, markers, values.shape[1], rate_hz)
    channels = [
        Channel(
            name,
            column,
            unit or "µV",
            "eeg" if (unit or "V").endswith("V") and parse_column_name(name).role == VALUE else "",
            timeline=timeline,
            rate_hz=None if timeline else rate_hz,
        )
        for (name, _, _, unit), column in zip(described, scaled, strict=True)
    ]
    reading = read_channels(source, channels, "brainvision")
    spans, period_s = [], 1 / rate_hz
    for marker in markers:
        if marker.kind != _NEW_SEGMENT and (label := marker.description or marker.kind):
            at_s = float(timeline.times_s[marker.row]) if timeline else marker.row * period_s
            spans.append(Span(at_s, at_s + (marker.rows > 1) * marker.rows * period_s, label))
    return extended(reading, at_given_rate(source, spans, channels[0].rate_hz))


def _sections(data: bytes) -> _Sections:
    try:
        text = data.decode()
    except UnicodeError:
        text = data.decode("cp1252", "replace")
    sections: _Sections = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, text.splitlines()):
        if line.startswith("["):
            entries = sections.setdefault(line.strip("[]").casefold(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            entries[key.strip().casefold()] = value.strip()
    return sections


def _fields(entry: str, count: int) -> list[str]:
    return [
        field.replace("\\1", ",").strip() for field in (entry.split(",") + [""] * count)[:count]
    ]


def _values(source: Source, header: _Sections, data: bytes, count: int) -> Floats:
    """Return the samples, a row for each channel."""
    common = header["common infos"]
    by_channel = {"MULTIPLEXED": False, "VECTORIZED": True}[
        common.get("dataorientation", "MULTIPLEXED").upper()
    ]
    if common.get("dataformat", "BINARY").upper() == "ASCII":
        flat, spare = _text_values(header.get("ascii infos", {}), data), 0
    else:
        binary = header["binary infos"]
        order = ">" if binary.get("usebigendianorder", "").upper() == "YES" else "<"
        dtype = np.dtype(order + _SAMPLE_TYPES[binary["binaryformat"].upper()])
        data = data[
            int(binary.get("dataoffset", 0)) : len(data) - int(binary.get("trailersize", 0))
        ]
        source.limits.check("parsed_bytes", len(data) // dtype.itemsize * 8, "the size as numbers")
        flat = np.frombuffer(data, dtype, len(data) // dtype.itemsize).astype(np.float64)
        spare = len(data) % dtype.itemsize
    rows = len(flat) // count
    if not rows:
        raise InputError("there are no samples. Export the recording again, or remove it.")
    if spare or len(flat) % count or (int(common.get("datapoints", 0)) or rows) != rows:
        if by_channel:
            raise ValueError("where each channel starts is not known")
        source.warn(
            f"the samples' file is cut short or too long. Its {rows:,} whole rows were kept."
        )
    flat = flat[: rows * count]
    return flat.reshape(count, rows) if by_channel else flat.reshape(rows, count).T


def _text_values(settings: dict[str, str], data: bytes) -> Floats:
    text = data.decode("latin-1").replace(settings.get("decimalsymbol") or ".", ".")
    lines, skipped = (
        text.splitlines()[int(settings.get("skiplines", 0)) :],
        settings.get("skipcolumns"),
    )
    rows = [line.split()[int(skipped or 0) :] for line in lines if line.strip()]
    return np.array(rows, np.float64).ravel()


def _markers(source: Source, expected: bool, rows: int) -> list[_Marker]:
    if (data := read_companion(source, [".vmrk"])) is None:
        if expected:
            name = PurePosixPath(source.name).stem
            source.warn(f"there are no markers. To have them read, put {name}.vmrk beside it.")
        return []
    entries = [_fields(entry, 6) for entry in _sections(data).get("marker infos", {}).values()]
    markers = [
        _Marker(kind, description, max(0, int(row) - 1), int(length or 1), date)
        for kind, description, row, length, _, date in entries
        if re.fullmatch(r"\d{1,12} \d{0,12}", f"{row} {length}") and int(row) <= rows
    ]
    if len(markers) < len(entries):
        source.warn(
            f"{len(entries) - len(markers):,} markers point at no sample, and were left out."
        )
    return markers


def _timeline(source: Source, markers: list[_Marker], rows: int, rate_hz: float) -> Timeline | None:
    """Return times for a recording that was paused, from the date of each new segment."""
    segments = sorted({m.row: m.date for m in markers if m.kind == _NEW_SEGMENT}.items())
    if not any(row for row, _ in segments):
        return None
    try:
        dates = [datetime.strptime(date, "%Y%m%d%H%M%S%f") for _, date in segments]
    except ValueError:
        dates = []
    if dates and segments[0][0] == 0:
        firsts = np.array([row for row, _ in segments])
        pauses_s = (
            np.array([(date - dates[0]).total_seconds() for date in dates]) - firsts / rate_hz
        )
        times_s = np.arange(rows) / rate_hz + np.repeat(pauses_s, np.diff(firsts, append=rows))
        if (np.diff(times_s) > 0).all():
            return Timeline(times_s)
    source.warn(f"{len(segments):,} segments have no usable dates, and were joined without gaps.")
    return None
