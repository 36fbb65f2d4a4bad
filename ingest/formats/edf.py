"""Reads EDF, EDF+ and BDF through edfio, but never the header's patient and recording fields."""

import re
import warnings
from typing import Any

import edfio
import numpy as np

from ingest.clock_recovery import Timeline
from ingest.errors import InputError
from ingest.formats.container_parts import at_given_rate, extended
from ingest.layouts.channels import Channel, read_channels
from ingest.reader_interface import ReadResult, Source
from ingest.recording import Span
from ingest.sample_rates import Floats

_BDF_MARK = b"\xffBIOSEMI"
# The header's size, a reserved field, the number of records, their duration, the number of signals.
_COUNTS = re.compile(rb"[ \d]{8}.{44}[-\d ]{8}[-+\d.,eE ]{8}[ \d]{4}", re.DOTALL)
_RANGES = (104, 120)  # where the physical minima and maxima lie, in bytes for each signal


def recognizes(head: bytes) -> bool:
    counted = _COUNTS.fullmatch(head[184:256].replace(b"\0", b" ")) is not None
    return head.startswith(_BDF_MARK) or (head.startswith(b"0       ") and counted)


def read(source: Source) -> ReadResult:
    data = source.read_all()
    bdf = data.startswith(_BDF_MARK)
    if (signals := data[252:256].strip(b" \0")).isdigit():
        source.limits.check("columns", int(signals), "the number of signals")
        data = _with_standard_header(data, int(signals))
    try:
        with warnings.catch_warnings(record=True) as noticed:
            warnings.simplefilter("always")
            edf = (edfio.read_bdf if bdf else edfio.read_edf)(data, header_encoding="latin-1")
            channels = _channels(edf)
            spans = [Span(a.onset, a.onset + (a.duration or 0.0), a.text) for a in edf.annotations]
    except InputError:
        raise
    except (ValueError, ArithmeticError, LookupError, TypeError, UnboundLocalError):
        raise InputError("the EDF header or annotations are damaged. Export it again.") from None
    if any("record" in str(warning.message) for warning in noticed):
        source.warn(
            "the file does not hold the number of data records that its header counts. "
            "The whole records were kept."
        )
    reading = read_channels(source, channels, "bdf" if bdf else "edf")
    return extended(reading, at_given_rate(source, spans, channels[0].rate_hz))


def _with_standard_header(data: bytes, signals: int) -> bytes:
    """Correct decimal commas, and zero bytes in place of spaces, as some recorders write them."""
    header = bytearray(data[: 256 * (signals + 1)].replace(b"\0", b" "))
    for field in (slice(244, 252), slice(*(256 + signals * at for at in _RANGES))):
        header[field] = header[field].replace(b",", b".")
    return data if data.startswith(header) else bytes(header) + data[len(header) :]


def _channels(edf: Any) -> list[Channel]:
    if not edf.signals or not edf.num_data_records or not 0 < edf.data_record_duration < 1e6:
        raise InputError("there are no samples. Export the recording again, or remove it.")
    onsets_s = None if edf.is_continuous else _record_onsets(edf)
    timelines: dict[int, Timeline] = {}
    channels = []
    for number, signal in enumerate(edf.signals, 1):
        count = signal.samples_per_data_record
        rate_hz = count / edf.data_record_duration
        if not 0 < rate_hz < 1e7:
            raise ValueError("no signal has such a rate")
        if onsets_s is not None and count not in timelines:
            timelines[count] = Timeline((onsets_s[:, None] + np.arange(count) / rate_hz).ravel())
        calibrated = (
            signal.digital_min != signal.digital_max and signal.physical_min != signal.physical_max
        )
        channels.append(
            Channel(
                signal.label or f"ch{number}",
                np.array(signal.data, np.float64),
                _text(signal.physical_dimension) if calibrated else "counts",
                timeline=timelines.get(count),
                rate_hz=rate_hz if onsets_s is None else None,
            )
        )
    return channels


def _text(field: str) -> str:
    """Undo the reading of UTF-8, as in `µV`, as Latin-1."""
    try:
        return field.encode("latin-1").decode().strip()
    except UnicodeError:
        return field.strip()


def _record_onsets(edf: Any) -> Floats:
    """Return when each data record of EDF+D starts, as its first annotation signal says."""
    # edfio has no public way to the onsets of a discontinuous recording.
    records = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
    onsets_s = np.array([float(record.tobytes().split(b"\x14")[0]) for record in records])
    if not (np.diff(onsets_s) >= edf.data_record_duration * (1 - 1e-6)).all():
        raise InputError("the data records overlap in time. Export the recording again.")
    return np.asarray(onsets_s - onsets_s[0])
