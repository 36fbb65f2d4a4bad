"""A stream's statistics and faults, measured in one pass and bounded memory."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ingest.recording import Recording, Stream, channel_units, default_channels
from ingest.sample_rates import GAP_PERIODS, fastest_rate_hz
from ingest.stream_kinds import Kind


@dataclass(frozen=True)
class StreamQuality:
    name: str
    kind: Kind
    unit: str
    channels: int
    samples: int
    rate_hz: float
    fastest_rate_hz: float
    bone_conduction: bool
    duration_s: float
    mean: tuple[float | None, ...]
    std: tuple[float | None, ...]
    loss: float  # the share of the expected samples that is absent, gaps included
    gaps: int
    longest_gap_s: float
    clipped: int
    flat_channels: tuple[str, ...]
    missing_values: int
    channel_names: tuple[str, ...]
    start_s: float | None = None  # from the recording's first sample. Older summaries lack it

    @property
    def calibrated(self) -> bool:
        return self.unit == self.kind.spec.unit

    @property
    def units(self) -> tuple[str, ...]:
        if not self.calibrated:
            return (self.unit,) * len(self.channel_names)
        return channel_units(self.kind, self.channel_names)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in data.items()
        }
        values["kind"] = Kind(data["kind"])
        values.setdefault("channel_names", default_channels(values["kind"], data["channels"]))
        return cls(**values)

    def faults(self) -> list[str]:
        """Describe the faults that a contributor should know about."""
        found = []
        if self.gaps:
            gaps = "1 gap" if self.gaps == 1 else f"{self.gaps:,} gaps"
            found.append(f"{gaps}, of up to {self.longest_gap_s:.3g} s")
        if self.loss >= 0.01:
            found.append(f"{self.loss:.0%} of samples lost")
        if self.clipped:
            found.append(f"clipped values: {self.clipped:,}")
        if self.flat_channels:
            found.append(f"no change in {', '.join(self.flat_channels)}")
        if self.missing_values:
            found.append(f"missing values: {self.missing_values:,}")
        return found


def assess_quality(recording: Recording) -> tuple[StreamQuality, ...]:
    named = recording.named_streams().items()
    return tuple(_assess(name, stream, recording.start_s) for name, stream in named)


def _assess(name: str, stream: Stream, first_sample_s: float) -> StreamQuality:
    width = len(stream.channels)
    count, total, squares = np.zeros(width), np.zeros(width), np.zeros(width)
    origin = np.full(width, np.nan)  # sums are taken about the first value, to keep precision
    clipped = 0
    # A value that stays put above this is clipped.
    clip_level = stream.kind.spec.clips_from if stream.calibrated else math.inf
    for block in stream.blocks():
        for channel in range(width):
            values = np.array(block[:, channel], np.float64)
            if not (finite := np.isfinite(values)).all():
                values = values[finite]
            if not len(values):
                continue
            if max(values.max(), -values.min()) >= clip_level:
                stuck = (values[1:] == values[:-1]) & (np.abs(values[1:]) >= clip_level)
                clipped += int(np.count_nonzero(stuck))
            if not count[channel]:
                origin[channel] = values[0]
            values -= origin[channel]
            count[channel] += len(values)
            with np.errstate(over="ignore", invalid="ignore"):
                total[channel] += values.sum()
                squares[channel] += np.einsum("i,i", values, values)
    with np.errstate(all="ignore"):
        mean = origin + total / count
        std = np.sqrt(np.maximum(0, squares / count - (total / count) ** 2))

    steps = np.empty(0) if stream.stamps_s is None else np.diff(stream.stamps_s)
    gaps = steps[steps * stream.rate_hz > GAP_PERIODS]
    duration_s = stream.end_s - stream.start_s
    expected = max(len(stream), round(duration_s * stream.rate_hz))
    flat = (squares == 0) & (count >= 10)
    return StreamQuality(
        name=name,
        kind=stream.kind,
        unit=stream.unit,
        channels=width,
        samples=len(stream),
        rate_hz=stream.rate_hz,
        fastest_rate_hz=stream.rate_hz
        if stream.stamps_s is None
        else fastest_rate_hz(stream.stamps_s, stream.rate_hz),
        bone_conduction=stream.bone_conduction,
        duration_s=duration_s,
        mean=tuple(float(value) if np.isfinite(value) else None for value in mean),
        std=tuple(float(value) if np.isfinite(value) else None for value in std),
        loss=1 - len(stream) / expected,
        gaps=len(gaps),
        longest_gap_s=float(gaps.max(initial=0.0)),
        clipped=clipped,
        flat_channels=tuple(c for c, is_flat in zip(stream.channels, flat, strict=True) if is_flat),
        missing_values=int(len(stream) * width - count.sum()),
        channel_names=stream.channels,
        start_s=stream.start_s - first_sample_s,
    )
