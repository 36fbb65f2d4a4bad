"""Selects a recording's streams, and resamples them into unbroken stretches at one rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import soxr

from analytics.pipelines.interface import UnfitInput
from ingest.recording import Recording, Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import MOTION_KINDS, Kind

_NAMES = {Kind.ACC: "an accelerometer", Kind.GYRO: "a gyroscope", Kind.AUDIO: "audio"}


@dataclass(frozen=True, eq=False)
class Stretch:
    """An unbroken run of evenly spaced, finite samples."""

    start_s: float
    rate_hz: float
    values: Floats

    @property
    def times_s(self) -> Floats:
        return self.start_s + np.arange(len(self.values), dtype=np.float64) / self.rate_hz

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz


def calibrated_only(recording: Recording) -> Recording:
    """Leave out the streams in arbitrary units, to which no threshold of a method applies."""
    return replace(recording, streams=tuple(each for each in recording.streams if each.calibrated))


def optional_stream(recording: Recording, kind: Kind, lowest_hz: float) -> Stream | None:
    """Return the stream of this kind, or None if it is missing or unfit."""
    try:
        return require_stream(recording, kind, lowest_hz)
    except UnfitInput:
        return None


def require_stream(recording: Recording, kind: Kind, lowest_hz: float) -> Stream:
    """Return the stream of this kind. Raise `UnfitInput` unless it is there and fit for use."""
    name = _NAMES.get(kind, kind.value)
    if recording.stream(kind) is None:
        raise UnfitInput(f"this method needs {name}, and the recording has none")
    if (stream := calibrated_only(recording).stream(kind)) is None:
        raise UnfitInput(
            f"this method needs {name} in {kind.spec.unit}, and the recording's is in arbitrary "
            "units. Give its scale in `units`"
        )
    if kind in MOTION_KINDS and len(stream.channels) != len(kind.spec.channels):
        raise UnfitInput(f"this method needs {name} with all three axes")
    if stream.rate_hz < lowest_hz * 0.98:
        raise UnfitInput(
            f"this method needs {name} at {lowest_hz:g} Hz or more, not {stream.rate_hz:.3g} Hz"
        )
    return stream


def motion_stretches(
    *streams: Stream, rate_hz: float, shortest_s: float, bridged_s: float = 0.5
) -> Iterator[Stretch]:
    """Resample streams into side-by-side columns where all have samples, bridging short gaps."""
    known = []
    for stream in streams:
        values = np.asarray(stream.values, np.float64)
        finite = np.isfinite(values).all(axis=1)
        known.append((stream.times_s[finite], values[finite], stream.rate_hz))
    spans = [(-math.inf, math.inf)]
    for times_s, _, _ in known:
        own = list(_unbroken_spans(times_s, bridged_s, shortest_s))
        spans = [(max(a, c), min(b, d)) for a, b in spans for c, d in own if c < b and a < d]
    for first_s, last_s in spans:
        if last_s - first_s >= shortest_s:
            grid_s = (
                first_s + np.arange(math.floor((last_s - first_s) * rate_hz + 1e-6) + 1) / rate_hz
            )
            columns = [_resample(*each, grid_s, rate_hz) for each in known]
            yield Stretch(first_s, rate_hz, np.column_stack(columns))


def audio_stretches(audio: Stream, rate_hz: float, shortest_s: float) -> Iterator[Stretch]:
    """Resample each unbroken run of audio, in blocks so that only the result is in memory."""
    width = len(audio.channels)
    for run in audio.runs():
        if (run.stop - run.start) / audio.rate_hz < shortest_s:
            continue
        resampler = soxr.ResampleStream(audio.rate_hz, rate_hz, width, "float32", "MQ")
        pieces, size = [], (1 << 19) // width
        for first in range(run.start, run.stop, size):
            block = np.ascontiguousarray(
                audio.samples[first : min(run.stop, first + size)], np.float32
            )
            if not np.isfinite(block).all():
                block = np.where(np.isfinite(block), block, np.float32(0))
            pieces.append(resampler.resample_chunk(block, last=first + size >= run.stop))
        start_s = audio.start_s if audio.stamps_s is None else float(audio.stamps_s[run.start])
        yield Stretch(start_s, rate_hz, np.concatenate(pieces).astype(np.float64))


def _unbroken_spans(
    times_s: Floats, bridged_s: float, shortest_s: float
) -> Iterator[tuple[float, float]]:
    breaks = np.flatnonzero(np.diff(times_s) > bridged_s) + 1
    for first, end in pairwise([0, *breaks.tolist(), len(times_s)]):
        if end > first and times_s[end - 1] - times_s[first] >= shortest_s:
            yield float(times_s[first]), float(times_s[end - 1])


def _resample(
    times_s: Floats, values: Floats, own_hz: float, grid_s: Floats, rate_hz: float
) -> Floats:
    first, last = np.searchsorted(times_s, grid_s[[0, -1]])
    rows = slice(max(0, first - 1), last + 1)
    times_s, values = times_s[rows], values[rows]
    if own_hz < 1.5 * rate_hz:
        return np.column_stack([np.interp(grid_s, times_s, column) for column in values.T])
    # The mean over each new sample's period, so that fast vibration does not alias.
    slices = np.diff(times_s)[:, None] * (values[1:] + values[:-1]) / 2
    area = np.vstack([np.zeros(values.shape[1]), np.cumsum(slices, axis=0)])
    edges_s = np.clip(
        np.append(grid_s, grid_s[-1] + 1 / rate_hz) - 0.5 / rate_hz, *times_s[[0, -1]]
    )
    sums = np.column_stack([np.diff(np.interp(edges_s, times_s, column)) for column in area.T])
    return np.asarray(sums / np.diff(edges_s)[:, None])
