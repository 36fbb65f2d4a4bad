"""Reads a WFDB header with the samples and annotations that lie beside it.

The wfdb package opens the paths and addresses that a header names, so the record is decoded here,
after PhysioNet's header(5), signal(5) and annot(5). Comments, which describe the patient, are never
read.
"""

import io
import re
from dataclasses import dataclass
from itertools import groupby
from pathlib import PurePosixPath

import numpy as np
import soundfile
from numpy.typing import NDArray

from ingest.errors import InputError
from ingest.formats.companions import missing_companion, read_companion
from ingest.formats.container_parts import at_given_rate, extended, keep_in_original, keep_whole
from ingest.formats.wfdb_annotations import read_annotations
from ingest.layouts.channels import Channel, read_channels
from ingest.library_errors import refusing_damage
from ingest.reader_interface import ReadResult, Source
from ingest.sample_rates import Floats

_START = re.compile(
    r"[\w.-]+(/\d+[ \t]+\d+.*\n\S+[ \t]+\d+$|[ \t]+\d+.*\n\S+\.[A-Za-z]\w*[ \t]+\d+)", re.M
)
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([-+\d.eE]+)(?:\((-?\d+)\))?(?:/(\S*))?")
_LEAD = re.compile(r"(?i)(ML)?(I{1,3}|aV[RLF]|V\d?|MCL\d|V[xyz])")
_DEFAULT_RATE_HZ = 250
# A format's bits, and how it is stored: as a NumPy type with an offset, or in a way of its own.
_BITS = {8: 64, 16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10}
_FLAC_BITS = {508: 8, 516: 16, 524: 24}
_ALIGNED = {8: ("i1", 0), 16: ("<i2", 0), 32: ("<i4", 0), 61: (">i2", 0)}
_ALIGNED |= {80: ("u1", 128), 160: ("<u2", 32768)}
_DAMAGED = "the header is damaged, or does not fit its samples. Export the record again."


@dataclass(frozen=True)
class _Signal:
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str
    first_value: int
    name: str


def recognizes(head: bytes) -> bool:
    return _START.match("\n".join(_lines(head)[:2])) is not None


def _lines(data: bytes) -> list[str]:
    lines = map(str.strip, data.decode(errors="replace").splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def read(source: Source) -> ReadResult:
    first, *lines = _lines(source.read_all())
    record = first.split()
    if "/" in record[0]:
        return keep_whole(source, "this header only lists segments. Open each segment's header")
    with refusing_damage(_DAMAGED):
        source.limits.check("columns", int(record[1]), "the number of signals")
        rate_hz = float(record[2].partition("/")[0]) if record[2:] else _DEFAULT_RATE_HZ
        frames = int(record[3]) if record[3:] else 0
        signals = [_signal(line, number) for number, line in enumerate(lines, 1)]
        if len(signals) != int(record[1]) or not 1e-6 < rate_hz < 1e7 or frames < 0:
            raise InputError(_DAMAGED)
    files = [list(group) for _, group in groupby(signals, lambda signal: signal.file)]
    channels, unread = [], []
    for group in files:
        path = PurePosixPath(group[0].file)
        suffix = ".mat" if path.suffix == ".mat" else ".dat"
        # Of several files, only the one that is named like the record can be its companion.
        if len(files) > 1 and path.name != record[0] + suffix:
            unread += [signal.name for signal in group]
            continue
        if (data := read_companion(source, [suffix])) is None:
            raise missing_companion(source, suffix)
        with refusing_damage(_DAMAGED):
            columns = _physical(source, group, data, frames)
        channels += [
            Channel(
                signal.name,
                values,
                signal.unit,
                "ecg" if _LEAD.fullmatch(signal.name) else "",
                rate_hz=rate_hz * signal.per_frame,
            )
            for signal, values in zip(group, columns, strict=True)
        ]
    advice = "To have every signal read, write the record again with one .dat file"
    if not channels:
        return keep_whole(source, f"its signals lie in several files. {advice}")
    reading = read_channels(source, channels, "wfdb")
    spans = at_given_rate(source, read_annotations(source, rate_hz), channels[0].rate_hz)
    return extended(reading, spans, keep_in_original(source, unread, f"{advice}."))


def _signal(line: str, number: int) -> _Signal:
    file, storage, scale, _, zero, first, _, _, name = (line.split(None, 8) + [""] * 9)[:9]
    stored, scaled = _FORMAT.fullmatch(storage), _GAIN.fullmatch(scale or "0")
    if not stored or not scaled:
        raise InputError(_DAMAGED)
    if int(stored[1]) not in _BITS | _FLAC_BITS:
        raise InputError(f"signal format {stored[1]} is not known. Write the record in format 16.")
    gain = float(scaled[1])  # zero: the signal is not calibrated
    return _Signal(
        file,
        int(stored[1]),
        int(stored[2] or 1),
        int(stored[3] or 0),
        int(stored[4] or 0),
        gain or 1.0,
        int(scaled[2] or zero or 0),
        (scaled[3] or "mV") if gain else "counts",
        int(first or zero or 0),
        name.rstrip(",") or f"ch{number}",
    )


def _physical(source: Source, signals: list[_Signal], data: bytes, stated: int) -> list[Floats]:
    form, width = signals[0].format, sum(signal.per_frame for signal in signals)
    if any(signal.format != form or not signal.per_frame for signal in signals):
        raise InputError(_DAMAGED)
    if form in _FLAC_BITS:
        flat = _flac(source, data, signals[0])
    else:
        source.limits.check("parsed_bytes", len(data) * 4, "the size in bytes, as numbers")
        flat = _digital(data[signals[0].offset :], form)
    present = len(flat) // width
    if not (frames := min(stated or present, present)):
        raise InputError("there are no samples. Export the record again, or remove it.")
    if frames < stated:
        source.warn(
            f"the header counts {stated:,} samples. The {frames:,} that are there were kept."
        )
    table, column, result = flat[: present * width].reshape(present, width), 0, []
    for signal in signals:
        digital = table[
            signal.skew : signal.skew + frames, column : column + signal.per_frame
        ].ravel()
        column += signal.per_frame
        if form == 8:  # differences
            digital = signal.first_value + np.cumsum(digital)
        absent = digital == -(2 ** ((_BITS | _FLAC_BITS)[form] - 1))
        values = np.full(frames * signal.per_frame, np.nan)
        values[: len(digital)] = np.where(absent, np.nan, (digital - signal.baseline) / signal.gain)
        result.append(values)
    return result


def _digital(data: bytes, form: int) -> NDArray[np.int64]:
    if form in _ALIGNED:
        dtype, offset = np.dtype(_ALIGNED[form][0]), _ALIGNED[form][1]
        return np.frombuffer(data, dtype, len(data) // dtype.itemsize).astype(np.int64) - offset
    size, bits = (3 if form in (24, 212) else 4), _BITS[form]
    blocks = np.frombuffer(data + bytes(-len(data) % size), np.uint8).reshape(-1, size)
    word = blocks @ 256 ** np.arange(size, dtype=np.int64)
    if form == 24:
        parts = [word]
    elif form == 212:
        parts = [word, (word >> 4 & 0xF00) | word >> 16]
    elif form == 310:
        parts = [word >> 1, word >> 17, (word >> 11 & 31) | (word >> 27) << 5]
    else:
        parts = [word, word >> 10, word >> 20]
    unsigned = np.column_stack(parts).ravel()[: len(data) * len(parts) // size] & (2**bits - 1)
    return np.asarray(unsigned - (unsigned >> (bits - 1) << bits))


def _flac(source: Source, data: bytes, signal: _Signal) -> NDArray[np.int64]:
    if not data.startswith(b"fLaC"):
        raise InputError(_DAMAGED)
    with soundfile.SoundFile(io.BytesIO(data)) as sound:
        source.limits.check("parsed_bytes", sound.frames * sound.channels * 8, "the decoded size")
        rows = sound.read(dtype="int32", always_2d=True)[signal.offset :].astype(np.int64)
    frames = rows[: len(rows) - len(rows) % signal.per_frame].reshape(
        -1, signal.per_frame, rows.shape[1]
    )
    return np.asarray(frames.transpose(0, 2, 1).ravel() >> (32 - _FLAC_BITS[signal.format]))
