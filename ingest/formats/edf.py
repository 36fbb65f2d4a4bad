"""Reads EDF, EDF+ and BDF through edfio, but never the header's patient and recording fields."""

import re
import warnings
from collections import defaultdict
from typing import Any

import edfio
import numpy as np

from ingest.errors import InputError, quoted
from ingest.reader_interface import ReadResult, Source
from ingest.recording import Recording, Span, Stream, UnknownData
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind
from ingest.units import find_unit

_BDF_MARK = b"\xffBIOSEMI"
_ELECTRODE = r"(?:Fp|AF|FC|FT|CP|TP|PO|[FCTPOAMI])(?:z|\d{1,2})"
_EEG_SITE = re.compile(rf"(?:EEG\s*)?({_ELECTRODE}(?:-{_ELECTRODE})?)", re.IGNORECASE)


def recognizes(head: bytes) -> bool:
    dated = re.fullmatch(rb"(\d\d\D\d\d\D(\d\d|yy)){2}", head[168:184].replace(b" ", b"0"))
    return head.startswith(_BDF_MARK) or (head.startswith(b"0       ") and dated is not None)


def read(source: Source) -> ReadResult:
    data = source.read_all()
    bdf = data.startswith(_BDF_MARK)
    if data[252:256].strip().isdigit():
        source.limits.check("columns", int(data[252:256]), "the number of signals")
    try:
        with warnings.catch_warnings(record=True) as noticed:
            warnings.simplefilter("always")
            parse = edfio.read_bdf if bdf else edfio.read_edf
            recording = _recording(source, parse(data, header_encoding="latin-1"))
    except InputError:
        raise
    except (ValueError, ArithmeticError, LookupError, TypeError, UnboundLocalError):
        raise InputError("the EDF header or annotations are damaged. Export it again.") from None
    if any("record" in str(warning.message) for warning in noticed):
        source.warn(
            "the file does not hold the number of data records that its header counts. "
            "The whole records were kept."
        )
    return ReadResult("bdf" if bdf else "edf", recording)


def _recording(source: Source, edf: Any) -> Recording:
    if not edf.signals or not edf.num_data_records or not 0 < edf.data_record_duration < 1e6:
        raise InputError("there are no samples. Export the recording again, or remove it.")
    onsets_s = _record_onsets(edf)
    clocks: dict[int, Floats] = {}
    groups: dict[tuple[Kind, int, int], list[tuple[str, Floats]]] = defaultdict(list)
    unknown = []
    for number, signal in enumerate(edf.signals):
        count = signal.samples_per_data_record
        if count not in clocks:
            within = np.arange(count) * (edf.data_record_duration / count)
            clocks[count] = (onsets_s[:, None] + within).ravel()
        site = _EEG_SITE.fullmatch(signal.label)
        label = signal.label.casefold()
        kind = Kind.EEG if site or label.startswith("eeg") else Kind.TEMPERATURE
        known = kind is Kind.EEG or label.startswith("temp")
        calibrated = (
            signal.digital_min != signal.digital_max and signal.physical_min != signal.physical_max
        )
        dimension = source.options.units.get(kind) or signal.physical_dimension
        if known and calibrated and (unit := find_unit(kind, dimension)):
            key = (kind, count, 0 if kind is Kind.EEG else number)
            groups[key].append((site[1] if site else "", signal.data * unit.factor + unit.offset))
        else:
            name, values = signal.label, np.array(signal.data, np.float64)
            unknown.append(UnknownData(name, signal.physical_dimension, values, clocks[count]))
    if unknown:
        names = ", ".join(quoted(column.name) for column in unknown[:12])
        source.warn(f"not understood, and kept apart as an unknown data type: {names}.")
    streams = tuple(
        Stream.timed(
            kind,
            np.column_stack([values for _, values in signals]),
            clocks[count],
            tuple(site or f"ch{number}" for number, (site, _) in enumerate(signals, 1)),
        )
        for (kind, count, _), signals in groups.items()
    )
    spans = tuple(Span(a.onset, a.onset + (a.duration or 0.0), a.text) for a in edf.annotations)
    return Recording(streams, spans, tuple(unknown))


def _record_onsets(edf: Any) -> Floats:
    """Return when each data record starts. EDF+D says so in its first annotation signal."""
    if edf.is_continuous:
        return np.arange(edf.num_data_records, dtype=np.float64) * float(edf.data_record_duration)
    # edfio has no public way to the onsets of a discontinuous recording.
    records = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
    onsets_s = np.array([float(record.tobytes().split(b"\x14")[0]) for record in records])
    if not (np.diff(onsets_s) >= edf.data_record_duration * (1 - 1e-6)).all():
        raise InputError("the data records overlap in time. Export the recording again.")
    return np.asarray(onsets_s - onsets_s[0])
