"""Removes speech from a recording before it leaves the computer that made it."""

from dataclasses import replace

import numpy as np

from ingest.recording import Recording, Series, Signal, Stream, UnknownData
from ingest.sample_rates import fastest_rate_hz, measure_rate_hz
from ingest.stream_kinds import MOTION_KINDS, Kind
from policies.access_levels import DATA_TYPES, UNKNOWN_TYPE, Level
from policies.redaction.downsampling import limit_rate, rate_limit_transform
from policies.redaction.registry import find_transforms
from policies.redaction.transform import Transform
from policies.release_forms import RedactionSettings, ReleaseForm
from policies.request_facts import SPEECH_ABOVE_HZ, WITHOUT_SPEECH_HZ


def may_hold_speech(stream: Stream) -> bool:
    """Detect audio, bone conduction or any fast stream that is faster than its reduced form."""
    rate_hz = _fastest_rate_hz(stream)
    audible = stream.kind is Kind.AUDIO or stream.bone_conduction or rate_hz > SPEECH_ABOVE_HZ
    return audible and rate_hz > _reduction(stream).rate_hz * (1 + 1e-6)


def recording_may_hold_speech(recording: Recording) -> bool:
    """Detect a stream or an unknown column that `remove_speech` would reduce."""
    columns = (_as_fast_series(column) is not None for column in recording.unknown)
    return any(map(may_hold_speech, recording.streams)) or any(columns)


def remove_speech(recording: Recording) -> Recording:
    """Reduce the streams and unknown columns that may hold speech, as a release does."""
    streams = (_reduction(s).apply(s) if may_hold_speech(s) else s for s in recording.streams)
    return replace(
        recording,
        streams=tuple(s for s in streams if isinstance(s, Stream)),
        unknown=tuple(filter(None, map(_reduce_column, recording.unknown))),
    )


def _reduction(stream: Stream) -> Transform:
    if stream.kind is not Kind.AUDIO and stream.kind not in MOTION_KINDS:
        return rate_limit_transform(WITHOUT_SPEECH_HZ)
    settings = RedactionSettings(rounded=stream.bone_conduction)
    data_type = DATA_TYPES[stream.kind]
    form = ReleaseForm("", data_type, Level.REDUCED, stream.channels, settings, stream.kind)
    return next(each for each in find_transforms(form) if not each.summarizes)


def _reduce_column(column: UnknownData) -> UnknownData | None:
    if (series := _as_fast_series(column)) is None:
        return column
    slow = limit_rate(series, WITHOUT_SPEECH_HZ)
    return replace(column, values=slow.values[:, 0], times_s=slow.times_s) if slow else None


def _as_fast_series(column: UnknownData) -> Series | None:
    """Return a column of numbers as a series, if it is sampled fast enough to carry speech."""
    values, times_s = column.values, column.times_s
    if values is None or times_s is None or values.dtype.kind not in "fiu":
        return None
    if values.shape != times_s.shape or np.count_nonzero(present := np.isfinite(values)) < 2:
        return None
    samples, times_s = np.asarray(values[present], np.float64)[:, None], times_s[present]
    rate_hz, start_s = measure_rate_hz(times_s), float(times_s[0])
    series = Series("", UNKNOWN_TYPE, samples, ("",), (column.unit,), rate_hz, start_s, times_s)
    return series if _fastest_rate_hz(series) > SPEECH_ABOVE_HZ else None


def _fastest_rate_hz(signal: Signal) -> float:
    if signal.stamps_s is None:
        return signal.rate_hz
    return fastest_rate_hz(signal.stamps_s, signal.rate_hz)
