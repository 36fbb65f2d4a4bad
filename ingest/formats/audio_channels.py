"""Decides whether an audio file holds sound, or other sensors' channels."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError
from ingest.layouts.channels import Channel, read_channels
from ingest.reader_interface import ReadResult, Source
from ingest.recording import Recording, Samples, Stream
from ingest.stream_kinds import Kind

# Speech that is declared to be this slow would pass the rules as body sounds.
MIN_GIVEN_RATE_HZ = 1000
SPEECH_RATE_HZ = 4000
_SOUND = re.compile(r"(?i)(audio|mic|microphone|sound)([_ ]?(\d+|left|right))?")
# Axivity's comment has "Channel-1: Accel-X" and "Scale-1: 8", the value at full scale.
_COMMENT_FIELD = re.compile(r"(?m)^(Channel|Scale)-(\d{1,4}): *(\S+)")
_SCALE_UNITS = {"accel": "g", "gyro": "deg/s", "mag": "uT"}


@dataclass(frozen=True)
class _SomeChannels:
    frames: Samples
    kept: list[int]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frames.shape[0], len(self.kept)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.frames.dtype

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        return self.frames[rows][:, self.kept]


def read_frames(
    source: Source,
    frames: Samples,
    rate_hz: float,
    container: str,
    full_scale: float = 1.0,
    comment: str = "",
) -> ReadResult:
    """Read frames, whose value 1 is `full_scale` counts. Sound stays in the file."""
    count, given = frames.shape[1], source.options.columns
    fields = {(field, int(at) - 1): text for field, at, text in _COMMENT_FIELD.findall(comment)}
    scales = {at: scale for at in range(count) if (scale := _scale(fields, at))}
    own = [fields.get(("Channel", at), "") if scales else "" for at in range(count)]
    own = [name or f"ch{number}" for number, name in enumerate(own, 1)]
    if not given and not scales:
        return _sound(source, frames, rate_hz, container)
    if isinstance(given, Mapping):
        names = [given.get(name, "audio") for name in own] if set(given) <= set(own) else []
    else:
        names = list(given)
    kept = [at for at, name in enumerate(names) if name]
    if len(names) == count and kept and all(_SOUND.fullmatch(names[at]) for at in kept):
        source.used_options.add("columns")
        return _sound(source, _SomeChannels(frames, kept), rate_hz, container)
    source.limits.check("parsed_bytes", frames.shape[0] * count * 8, "the decoded size in bytes")
    values, channels = frames[:], []
    for at, name in enumerate(own):
        factor, unit = scales.get(at, (full_scale, ""))
        channels.append(Channel(name, values[:, at] * np.float64(factor), unit, rate_hz=rate_hz))
    return read_channels(source, channels, container)


def _scale(fields: Mapping[tuple[str, int], str], at: int) -> tuple[float, str] | None:
    unit = _SCALE_UNITS.get(fields.get(("Channel", at), "").partition("-")[0].casefold())
    scale = fields.get(("Scale", at), "")
    return (float(scale), unit) if unit and re.fullmatch(r"\d{1,9}(\.\d+)?", scale) else None


def _sound(source: Source, frames: Samples, rate_hz: float, container: str) -> ReadResult:
    if given_hz := source.options.rate_hz:
        if given_hz < MIN_GIVEN_RATE_HZ and rate_hz >= SPEECH_RATE_HZ:
            raise InputError(
                f"the given rate is {given_hz:g} Hz, but this is sound recorded at {rate_hz:g} Hz. "
                "Leave out --rate, or give the audio its own [[files]] entry without rate_hz."
            )
        source.used_options.add("rate_hz")
        if given_hz != rate_hz:
            source.warn(f"the header says {rate_hz:g} Hz. The given {given_hz:g} Hz was used.")
    stream = Stream.regular(Kind.AUDIO, frames, float(given_hz or rate_hz))
    return ReadResult(container, Recording((stream,)))
