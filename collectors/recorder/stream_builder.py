"""One sensor's samples over all its connections, and the streams that they become."""

from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from collectors.devices.packet_types import Batch, Sensor, StreamLayout
from collectors.recorder.clock_fit import TOLERANCE_S, ClockFit
from collectors.recorder.disk_array import BLOCK_ROWS, DiskArray
from collectors.recorder.packet_timing import PacketTime
from ingest.recording import Samples, Stream, UnknownData, default_channels
from ingest.sample_rates import Floats, measure_rate_hz
from ingest.stream_kinds import Kind

_MIN_STEP_S = 1e-6  # some firmware repeats a time, and a stream's times must rise
MAX_TIMED_FRAMES = 1 << 27  # a time for each of these takes a gigabyte to read


class StreamBuilder:
    """Collects one sensor's samples and times on disk, and builds its streams."""

    def __init__(self, sensor: Sensor, side: str, folder: Path, resources: ExitStack) -> None:
        def spool(dtype: type, *row_shape: int) -> DiskArray:
            return resources.enter_context(closing(DiskArray(folder, dtype, *row_shape)))

        self.sensor, self._side = sensor, side
        self._values = [spool(_storage_type(part), part.width) for part in sensor.parts]
        self._places, self._times = spool(np.float64, 4), spool(np.float64)
        self._new_values, self._new_places = array("d"), array("d")
        self._runs: dict[int, list[float]] = {}  # for each: its first position, and its samples

    def use(self, sensor: Sensor) -> None:
        """Switch to a new connection's sensor description, whose scale may differ."""
        self._flush()
        self.sensor = sensor

    def add_values(self, batch: Batch) -> None:
        self._new_values.frombytes(np.asarray(batch.values, np.float64).tobytes())
        if len(self._new_values) > 8 * BLOCK_ROWS:
            self._flush()

    def add_place(self, run: int, mark: PacketTime) -> None:
        self._new_places.extend((run, mark.tick, mark.step_s, mark.samples))
        self._runs.setdefault(run, [mark.tick, 0])[1] += mark.samples
        if len(self._new_places) > 8 * BLOCK_ROWS:
            self._flush()

    def signals(self, fits: Sequence[ClockFit]) -> list[Stream | UnknownData]:
        """Build the signals, given each run's clock in `fits`. Their data stays in the files."""
        self._flush()
        if not self._runs:
            return []
        if self.sensor.parts[0].kind is Kind.AUDIO and (even := self._even_audio(fits)):
            return list(even)
        for times_s in self._all_times_s(fits):
            self._times.append(times_s)
        rate_hz, start_s = measure_rate_hz(self._times[: 8 * BLOCK_ROWS]), float(self._times[:1][0])
        stamps_s = cast(Floats, self._times.view(0, len(self._times)))
        return [
            UnknownData(self.sensor.name, part.unit, values[:][:, 0], self._times[:])
            if part.kind is None
            else replace(self._stream(part, values, rate_hz, start_s), stamps_s=stamps_s)
            for part, values in zip(self.sensor.parts, self._values, strict=True)
        ]

    def _stream(
        self, part: StreamLayout, samples: Samples, rate_hz: float, start_s: float
    ) -> Stream:
        kind = cast(Kind, part.kind)
        channels = part.channels or default_channels(kind, part.width)
        return Stream(
            kind, samples, channels, rate_hz, start_s, None, self._side, part.bone_conduction
        )

    def _even_audio(self, fits: Sequence[ClockFit]) -> list[Stream]:
        """Return the audio as evenly sampled streams, if a start and a rate describe it.

        Audio too long to have a time for each frame is always returned so, with a stream for each
        unbroken stretch.
        """
        (part,), (spool,), nominal_hz = self.sensor.parts, self._values, self.sensor.rate_hz
        streams, first, straight = [], 0, len(self._runs) == 1
        for run, (position_s, frames) in self._runs.items():
            fit, ends_s = fits[run], position_s + np.array([0, max(frames - 1, 1) / nominal_hz])
            start_s, last_s = fit.times_s(ends_s)
            stretch = (last_s - start_s) / (ends_s[1] - ends_s[0])
            line_s = start_s + (fit.positions_s - position_s) * stretch
            straight &= bool(np.abs(fit.times_s(fit.positions_s) - line_s).max() <= TOLERANCE_S)
            drifts = abs(last_s - start_s - (ends_s[1] - ends_s[0])) > TOLERANCE_S / 2
            rows = spool.view(first, int(frames))
            rate_hz = nominal_hz / stretch if drifts else nominal_hz
            streams.append(self._stream(part, rows, float(rate_hz), float(start_s)))
            first += int(frames)
        return streams if straight or first > MAX_TIMED_FRAMES else []

    def _all_times_s(self, fits: Sequence[ClockFit]) -> Iterator[Floats]:
        latest_s = -np.inf
        for places in self._places.blocks(
            max(1, BLOCK_ROWS * len(self._places) // len(self._values[0]))
        ):
            counts = places[:, 3].astype(int)
            runs, ticks, steps_s = np.repeat(places[:, :3], counts, axis=0).T
            within = np.arange(len(runs)) - np.repeat(np.cumsum(counts) - counts, counts)
            times_s = ticks + within * steps_s
            for run in np.unique(runs):
                times_s[runs == run] = fits[int(run)].times_s(times_s[runs == run])
            ramp_s = _MIN_STEP_S * np.arange(1, len(times_s) + 1)
            times_s = np.maximum.accumulate(np.maximum(times_s - ramp_s, latest_s)) + ramp_s
            latest_s = times_s[-1]
            yield times_s

    def _flush(self) -> None:
        rows = np.array(self._new_values).reshape(-1, self.sensor.width)
        rows[np.isinf(rows)] = np.nan
        for part, spool in zip(self.sensor.parts, self._values, strict=True):
            spool.append(rows[:, : part.width] * part.factor)
            rows = rows[:, part.width :]
        self._places.append(self._new_places)
        self._new_values, self._new_places = array("d"), array("d")


def _storage_type(part: StreamLayout) -> type:
    return part.kind.spec.storage if part.kind else np.float64
