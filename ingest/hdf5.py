"""Writes and reads a `Recording` as plain HDF5. docs/recordings.md describes the layout."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from ingest.encrypted_temp_files import PAGE_BYTES, ScratchSpace
from ingest.errors import InputError
from ingest.file_arrays import FileArray
from ingest.recording import (
    BLOCK_VALUES,
    Clock,
    Recording,
    Samples,
    Series,
    Span,
    Stream,
    UnknownData,
)
from ingest.stream_kinds import Kind

FORMAT = "earshare-recording"
FORMAT_VERSION = 2
# A recording with only these, all calibrated, is written as version 1, which every reader knows.
_VERSION_1_KINDS = frozenset(
    "acc gyro mag pressure temperature heart_rate ppg audio eeg location".split()  # noqa: SIM905
)

File = str | os.PathLike[str] | IO[bytes]
Deferred = Callable[[h5py.Dataset], Any]  # gives what stands in for a dataset until it is read


def write_recording(recording: Recording, file: File) -> None:
    """Write a recording as EarShare's HDF5, to a binary file or to a path, which it replaces."""
    with ExitStack() as opened:
        if isinstance(file, str | os.PathLike):
            file = opened.enter_context(Path(file).open("wb"))
        file.writelines(recording_chunks(recording))


def recording_chunks(recording: Recording, scratch: ScratchSpace | None = None) -> Iterator[bytes]:
    """Yield the bytes of a recording's HDF5 file, in bounded memory.

    HDF5 needs to seek, so it lays the file out in scratch space with room left for each array.
    The arrays are then passed on in their places, and never stored.
    """
    arrays = _ReservedArrays()
    with (scratch or ScratchSpace()).file() as outline:
        with h5py.File(outline, "w") as root:
            _write_layout(root, recording, arrays)
        size, position = outline.seek(0, os.SEEK_END), 0
        for offset, array in [*sorted(arrays.places.items()), (size, np.empty(0))]:
            outline.seek(position)
            for start in range(position, offset, PAGE_BYTES):
                yield outline.read(min(PAGE_BYTES, offset - start))
            rows = max(1, BLOCK_VALUES // math.prod(array.shape[1:]))
            for first in range(0, array.shape[0], rows):
                yield array[first : first + rows].tobytes()
            position = offset + math.prod(array.shape) * array.dtype.itemsize


class _ReservedArrays:
    """Reserves room for arrays. One that is used twice, as a table's times are, is stored once."""

    def __init__(self) -> None:
        self.places: dict[int, Samples] = {}
        self._datasets: dict[int, h5py.Dataset] = {}

    def add(self, group: h5py.Group, name: str, array: Samples) -> None:
        if id(array) in self._datasets:
            group[name] = self._datasets[id(array)]
            return
        settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        dataset = group.create_dataset(
            name, array.shape, array.dtype, dcpl=settings, fill_time="never"
        )
        if math.prod(array.shape):
            self._datasets[id(array)] = dataset
            self.places[dataset.id.get_offset()] = array


def _write_layout(root: h5py.File, recording: Recording, arrays: _ReservedArrays) -> None:
    plain = all(each.calibrated and each.kind in _VERSION_1_KINDS for each in recording.streams)
    version = 1 if plain else FORMAT_VERSION
    root.attrs.update(format=FORMAT, format_version=version, clock=recording.clock.value)
    if recording.clock is not Clock.NONE:
        root.attrs["start_ns"] = recording.start_ns
    root.create_group("about").attrs.update(recording.attributes)
    streams = root.create_group("streams", track_order=True)
    for name, stream in recording.named_streams().items():
        _add_stream(streams.create_group(name), stream, arrays)
    if recording.series:
        derived = root.create_group("series", track_order=True)
        for series in recording.series:
            _add_series(derived.create_group(series.name), series, arrays)
    if recording.spans:
        spans = root.create_group("spans")
        spans["start_s"] = [float(span.start_s) for span in recording.spans]
        spans["end_s"] = [float(span.end_s) for span in recording.spans]
        _write_text(spans, "label", [span.label for span in recording.spans])
        if any(span.about for span in recording.spans):
            _write_text(spans, "about", [" ".join(span.about) for span in recording.spans])
        if any(span.common for span in recording.spans):
            _write_text(spans, "common_label", [span.common for span in recording.spans])
    if recording.unknown:
        columns = root.create_group("unknown", track_order=True)
        for number, column in enumerate(recording.unknown, 1):
            _add_unknown(columns.create_group(str(number)), column, arrays)


def _add_stream(group: h5py.Group, stream: Stream, arrays: _ReservedArrays) -> None:
    group.attrs.update(
        kind=stream.kind.value,
        unit=stream.unit,
        channels=list(stream.channels),
        rate_hz=float(stream.rate_hz),
        start_s=float(stream.start_s),
        side=stream.side,
        bone_conduction=int(stream.bone_conduction),
    )
    if not stream.calibrated:
        group.attrs["calibrated"] = 0
    arrays.add(group, "samples", stream.samples)
    if stream.stamps_s is not None or stream.kind is not Kind.AUDIO:
        arrays.add(group, "time_s", stream.times_s)


def _add_series(group: h5py.Group, series: Series, arrays: _ReservedArrays) -> None:
    group.attrs.update(
        data_type=series.data_type,
        channels=list(series.channels),
        units=[_storable(unit) for unit in series.units],
        rate_hz=float(series.rate_hz),
        start_s=float(series.start_s),
    )
    arrays.add(group, "samples", series.samples)
    arrays.add(group, "time_s", series.times_s)


def _add_unknown(group: h5py.Group, column: UnknownData, arrays: _ReservedArrays) -> None:
    group.attrs.update(name=_storable(column.name), unit=_storable(column.unit))
    if column.values is not None and column.values.dtype.kind == "O":
        _write_text(group, "values", column.values.tolist())
    elif column.values is not None:
        arrays.add(group, "values", column.values)
    if column.times_s is not None:
        arrays.add(group, "time_s", column.times_s)


def _write_text(group: h5py.Group, name: str, texts: list[str]) -> None:
    group.create_dataset(name, data=[_storable(t) for t in texts], dtype=h5py.string_dtype())


def _storable(text: str) -> str:
    """Make text safe for an HDF5 string, which is UTF-8 and ends at the first NUL."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()


@contextmanager
def open_recording(file: File) -> Iterator[Recording]:
    """Open a recording. Its samples stay in the file, and are readable until the block ends."""
    with h5py.File(file, "r") as root:
        yield recording_from(root)


def read_recording(file: File) -> Recording:
    """Read a whole recording into memory."""
    with open_recording(file) as recording:
        return recording.loaded()


def read_lazily(path: Path) -> Recording:
    """Read all but the signals' samples and `stamps_s`, which are read whenever they are sliced."""
    stat = path.stat()
    with h5py.File(path, "r") as root:
        return recording_from(root, lambda dataset: FileArray.of(dataset, path, stat))


def recording_from(root: h5py.File, deferred: Deferred | None = None) -> Recording:
    if root.attrs.get("format") != FORMAT:
        raise InputError("this HDF5 file is not an EarShare recording.")
    if (version := root.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"this recording has format version {version}, and this EarShare reads up to "
            f"{FORMAT_VERSION}. Upgrade EarShare."
        )
    spans: tuple[Span, ...] = ()
    if group := root.get("spans"):
        labels = group["label"].asstr()[:]
        about, common = (
            group[name].asstr()[:] if name in group else [""] * len(labels)
            for name in ("about", "common_label")
        )
        rows = zip(group["start_s"][:], group["end_s"][:], labels, about, common, strict=True)
        spans = tuple(
            Span(float(start_s), float(end_s), label, tuple(kinds.split()), common_label)
            for start_s, end_s, label, kinds, common_label in rows
        )
    return Recording(
        streams=tuple(_read_stream(group, deferred) for group in root["streams"].values()),
        spans=spans,
        unknown=tuple(_read_unknown(group) for group in root.get("unknown", {}).values()),
        clock=Clock(root.attrs["clock"]),
        start_ns=int(root.attrs.get("start_ns", 0)),
        attributes={name: str(value) for name, value in root["about"].attrs.items()},
        series=tuple(
            _read_series(name, own, deferred) for name, own in root.get("series", {}).items()
        ),
    )


def _read_stream(group: h5py.Group, deferred: Deferred | None) -> Stream:
    kind = Kind(group.attrs["kind"])
    return Stream(
        kind=kind,
        samples=deferred(group["samples"]) if deferred else group["samples"],
        channels=tuple(map(str, group.attrs["channels"])),
        rate_hz=float(group.attrs["rate_hz"]),
        start_s=float(group.attrs["start_s"]),
        stamps_s=_read_times(group, deferred),
        side=str(group.attrs["side"]),
        bone_conduction=bool(group.attrs["bone_conduction"]),
        calibrated=bool(group.attrs.get("calibrated", 1) and group.attrs["unit"] == kind.spec.unit),
    )


def _read_series(name: str, group: h5py.Group, deferred: Deferred | None) -> Series:
    return Series(
        name=name,
        data_type=str(group.attrs["data_type"]),
        samples=deferred(group["samples"]) if deferred else group["samples"],
        channels=tuple(map(str, group.attrs["channels"])),
        units=tuple(map(str, group.attrs["units"])),
        rate_hz=float(group.attrs["rate_hz"]),
        start_s=float(group.attrs["start_s"]),
        stamps_s=_read_times(group, deferred),
    )


def _read_unknown(group: h5py.Group) -> UnknownData:
    values = group.get("values")
    if values is not None:
        values = values.asstr()[:] if h5py.check_string_dtype(values.dtype) else values[:]
    return UnknownData(
        str(group.attrs["name"]), str(group.attrs["unit"]), values, _read_times(group)
    )


def _read_times(group: h5py.Group, deferred: Deferred | None = None) -> Any:
    if (times := group.get("time_s")) is None:
        return None
    return deferred(times) if deferred else np.asarray(times[:], np.float64)
