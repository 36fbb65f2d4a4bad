"""Corrects OpenEarable 1's gyroscope in a finished recording, such as the recorder makes.

The values decide. Corrected ones no longer show the fault, so nothing is corrected twice.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.gyro_scale import (
    EIGHTH_WARNING,
    factor_from_tilt,
    has_openearable_step,
    reads_an_eighth,
)
from ingest.recording import Recording, Samples, Stream
from ingest.stream_kinds import Kind

DRIVER = "openearable-1"
UNDECIDED_WARNING = (
    "gyro barely changes, so it does not show whether it reads an eighth of the true turning, as "
    "OpenEarable 1's firmware usually makes it. It was left as it is."
)
_MAX_SAMPLES = 200_000
_MIN_DISTINCT_VALUES = 10


@dataclass(frozen=True)
class _TimesEight:
    """Samples that are scaled as they are read, so that they can stay in their file."""

    samples: Samples

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.samples.dtype

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        return np.asarray(8 * self.samples[rows], self.dtype)


def correct_gyro(
    recording: Recording, warn: Callable[[str], None], *, known_device: bool = False
) -> Recording:
    """Correct each gyroscope that reads an eighth.

    The device must be known: from the caller, from the recorder's attribute `connections`, or from
    the step of its values.
    """
    known_device = known_device or f'"{DRIVER}"' in recording.attributes.get("connections", "")
    streams = (
        _corrected(stream, recording, warn, known_device) if stream.kind is Kind.GYRO else stream
        for stream in recording.streams
    )
    return replace(recording, streams=tuple(streams))


def _corrected(
    gyro: Stream, recording: Recording, warn: Callable[[str], None], known_device: bool
) -> Stream:
    head = _head(gyro)
    if not (known_device or has_openearable_step(head.values)):
        return gyro
    # The accelerometer of the same chip has its samples in the same packets.
    same_chip = (
        stream
        for stream in recording.streams
        if (stream.kind, stream.side, len(stream)) == (Kind.ACC, gyro.side, len(gyro))
        and stream.start_s == gyro.start_s
    )
    acc = next(map(_head, same_chip), None)
    if reads_an_eighth(head.values, head.times_s, acc):
        warn(EIGHTH_WARNING)
        return replace(gyro, samples=_TimesEight(gyro.samples))
    if len(np.unique(head.values)) < _MIN_DISTINCT_VALUES and not (
        acc and factor_from_tilt(head.values, head.times_s, acc)
    ):
        warn(UNDECIDED_WARNING)
    return gyro


def _head(stream: Stream) -> Stream:
    stamps_s = None if stream.stamps_s is None else stream.stamps_s[:_MAX_SAMPLES]
    return replace(stream, samples=stream.samples[:_MAX_SAMPLES], stamps_s=stamps_s)
