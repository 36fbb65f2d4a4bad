"""Reads EarShare HDF5 files from outside, trusting nothing that can be measured or checked."""

import math
import re
from dataclasses import replace

import h5py
import numpy as np

from ingest.errors import InputError, quoted
from ingest.hdf5 import FORMAT, recording_from
from ingest.openearable_gyro import correct_gyro
from ingest.reader_interface import ReadResult, Source
from ingest.recording import SIDES, Recording, Signal, Stream, UnknownData, default_channels
from ingest.sample_rates import Floats, measure_rate_hz
from ingest.stream_kinds import Kind
from ingest.unit_inference import RawSamples, determine_unit

_BUILT_IN_FILTERS = {1, 2, 3}  # deflate, shuffle, Fletcher checksum
_CHANNEL_NAMES = [n for kind in Kind if not kind.spec.channels for n in kind.spec.channel_columns]
_PLAIN_CHANNEL = re.compile("|".join([r"ch\d{1,4}", *_CHANNEL_NAMES]))
_HOW_TO_FIX = "Write it again with `ingest.hdf5.write_recording`."


def recognizes(head: bytes) -> bool:
    return head.startswith(b"\x89HDF\r\n\x1a\n")


def read(source: Source) -> ReadResult | None:
    try:
        root = source.resources.enter_context(h5py.File(source.file, "r"))
        _check_structure(source, root)
        if str(root.attrs.get("format")) != FORMAT:
            return None
        recording = recording_from(root)
        for group, stream in zip(root["streams"].values(), recording.streams, strict=True):
            if (unit := group.attrs["unit"]) != stream.unit:
                raise InputError(
                    f"{stream.kind} is in {quoted(unit)}, not the standard unit. {_HOW_TO_FIX}"
                )
        partial = [stream for stream in recording.streams if _lacks_axes(stream)]
        streams = tuple(_validate_stream(source, s) for s in recording.streams if s not in partial)
        unknown = recording.unknown + _as_unknown(source, [*partial, *recording.series])
        recording = replace(recording, unknown=unknown, series=())
        _check_rest(recording)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError):
        raise InputError(f"this HDF5 file is damaged or incomplete. {_HOW_TO_FIX}") from None
    recording = replace(
        correct_gyro(replace(recording, streams=streams), source.warn), attributes={}
    )
    return ReadResult("earshare-hdf5", recording.from_first_sample())


def _check_structure(source: Source, root: h5py.File) -> None:
    """Refuse anything that would make the library open another file or load a plug-in."""
    pending = [(root, 0)]
    entries = unpacked = 0
    while pending:
        group, depth = pending.pop()
        source.limits.check("nesting", depth, "the depth of groups")
        for name in group:
            entries += 1
            source.limits.check("entries", entries, "the number of objects")
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise InputError(f"{quoted(name)} is a link, and links are refused. {_HOW_TO_FIX}")
            item = group[name]
            if isinstance(item, h5py.Group):
                pending.append((item, depth + 1))
            elif isinstance(item, h5py.Dataset):
                if item.is_virtual or item.external:
                    raise InputError(
                        f"{quoted(name)} is stored in another file, and external "
                        f"storage is refused. {_HOW_TO_FIX}"
                    )
                plist = item.id.get_create_plist()
                filters = {plist.get_filter(i)[0] for i in range(plist.get_nfilters())}
                if filters - _BUILT_IN_FILTERS:
                    raise InputError(f"{quoted(name)} needs an HDF5 plug-in. {_HOW_TO_FIX}")
                size = math.prod(item.shape or ()) * item.dtype.itemsize
                unpacked += size
                source.limits.check("unpacked_bytes", unpacked, "the unpacked size in bytes")
                if name != "samples":
                    source.limits.check("parsed_bytes", size, f"the size of {quoted(name)}")


def _validate_stream(source: Source, stream: Stream) -> Stream:
    shape, kind, times_s = stream.samples.shape, stream.kind, stream.stamps_s
    widths = (
        range(kind.spec.min_channels, len(kind.spec.channels) + 1) if kind.spec.channels else None
    )
    if len(shape) != 2 or not all(shape) or stream.samples.dtype.kind != "f":
        raise InputError(
            f"the {kind} samples are not rows of floating-point numbers. {_HOW_TO_FIX}"
        )
    if widths and shape[1] not in widths:
        raise InputError(f"{kind} has {shape[1]} channels. {_HOW_TO_FIX}")
    if kind is Kind.LOCATION and stream.channels[:2] != default_channels(kind, 2):
        raise InputError(f"location does not start with latitude and longitude. {_HOW_TO_FIX}")
    source.limits.check("columns", shape[1], "the number of channels")
    # A channel's name goes out with every release, so it may not carry free text.
    plain = not widths and all(map(_PLAIN_CHANNEL.fullmatch, stream.channels))
    named = plain and len(stream.channels) == shape[1]
    channels = stream.channels if named else default_channels(kind, shape[1])
    stream = replace(stream, channels=channels, side=stream.side if stream.side in SIDES else "")
    if times_s is None and kind is Kind.AUDIO and 1 <= stream.rate_hz < 1e7:
        if not abs(stream.start_s) < 1e9:
            raise InputError(f"the audio's start_s is out of range. {_HOW_TO_FIX}")
        return stream
    if times_s is None or times_s.shape != shape[:1] or not _is_increasing(times_s):
        raise InputError(f"{kind} does not have one rising time for each sample. {_HOW_TO_FIX}")
    if kind is Kind.ACC and stream.calibrated:
        head = np.asarray(stream.samples[:200_000], np.float64)
        declared = replace(
            source, options=replace(source.options, units={"acc": "m/s^2"}), used_options=set()
        )
        determine_unit(declared, RawSamples("acc", head, times_s[: len(head)]))
    return replace(stream, rate_hz=measure_rate_hz(times_s), start_s=float(times_s[0]))


def _lacks_axes(stream: Stream) -> bool:
    """Return whether a required channel is missing, as when a rule dropped it from a release."""
    spec = stream.kind.spec
    required = spec.channels[: spec.min_channels]
    return (
        set(stream.channels) < {*required, "altitude_m"}
        and stream.channels[: len(required)] != required
    )


def _as_unknown(source: Source, signals: list[Signal]) -> tuple[UnknownData, ...]:
    """Turn signals into unknown data for review, as a file's own data types are not trusted."""
    columns = []
    for signal in signals:
        size = math.prod(signal.samples.shape) * signal.samples.dtype.itemsize
        source.limits.check("parsed_bytes", size, "the size of a series")
        prefix = f"{signal.kind}_" if isinstance(signal, Stream) else ""
        for name, unit, values in zip(signal.channels, signal.units, signal.values.T, strict=True):
            columns.append(UnknownData(prefix + name, unit, values, signal.stamps_s))
    if columns:
        source.warn("features, reviewed columns and incomplete sensors are kept as unknown data.")
    return tuple(columns)


def _is_increasing(times_s: Floats) -> bool:
    return bool((np.abs(times_s) < 1e9).all() and (np.diff(times_s) >= 1e-8).all())


def _check_rest(recording: Recording) -> None:
    if not all(-1e9 < span.start_s <= span.end_s < 1e9 for span in recording.spans):
        raise InputError(f"a labelled span ends before it starts. {_HOW_TO_FIX}")
    for column in recording.unknown:
        if column.values is not None and (
            np.ndim(column.values) != 1 or column.values.dtype.kind not in "fiuO"
        ):
            raise InputError(f"{quoted(column.name)} is not a column of values. {_HOW_TO_FIX}")
    if abs(recording.start_ns) >= 2**62:
        raise InputError(f"start_ns is out of range. {_HOW_TO_FIX}")
