"""Reads OpenEarable 2's `.oe` files, versions 1 to 3: a header, then packets back to back.

The unit strings in a version 3 header are wrong, so the units here are those of real exports.
"""

import struct
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from ingest.clock_recovery import Timestamps, recover_timeline
from ingest.errors import InputError
from ingest.merge_recordings import merge
from ingest.reader_interface import ReadResult, Source
from ingest.recording import Recording, Stream, UnknownData
from ingest.stream_kinds import Kind
from ingest.unit_evidence import OPENEARABLE_2
from ingest.unit_inference import RawSamples, standardize

MICROPHONE, BONE = 2, 7
PPG_CHANNELS = ("red", "ir", "green", "ambient")
_PACKET = struct.Struct("<BBQ")  # sensor id, payload size, microseconds
_SIDES = {0: "left", 1: "right"}
_MICROPHONE_SIZES = {8, 12, 16, 24, 32, 48, 64, 96, 192}  # a millisecond of stereo, 2 to 48 kHz


@dataclass(frozen=True)
class Sensor:
    dtype: str
    parts: tuple[tuple[Kind, int, str], ...]  # kind, channels, unit
    most_samples: int = 1

    @property
    def sample_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * sum(width for _, width, _ in self.parts)


SENSORS = {
    0: Sensor("<f4", ((Kind.ACC, 3, "m/s^2"), (Kind.GYRO, 3, "deg/s"), (Kind.MAG, 3, "uT"))),
    1: Sensor("<f4", ((Kind.TEMPERATURE, 1, "degC"), (Kind.PRESSURE, 1, "Pa"))),
    4: Sensor("<u4", ((Kind.PPG, 4, "counts"),), 2),
    6: Sensor("<f4", ((Kind.TEMPERATURE, 1, "degC"),)),
    BONE: Sensor("<i2", ((Kind.ACC, 3, "g/16384"),), 6),
}


@dataclass
class _Packets:
    payload: bytearray = field(default_factory=bytearray)
    times_us: list[int] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    steps_us: list[int] = field(default_factory=list)


def recognizes(head: bytes) -> bool:
    """Check the header and the first packet, since the format has no magic number."""
    if len(head) < 10 or head[:2] not in (b"\1\0", b"\2\0", b"\3\0") or head[9]:
        return False
    if head[0] == 3:
        return (
            len(head) >= 27 and (sizes := struct.unpack_from("<II", head, 10))[0] == 27 + sizes[1]
        )
    return len(head) == 10 or (len(head) >= 20 and sample_count(head[10], head[11]) is not None)


def sample_count(sensor_id: int, size: int) -> int | None:
    """Count the samples in a payload of this size. None if the sensor sends no such size."""
    if sensor_id == MICROPHONE:
        return size // 4 if size in _MICROPHONE_SIZES else None
    if sensor := SENSORS.get(sensor_id):
        count, rest = divmod(size, sensor.sample_bytes)
        if 1 <= count <= sensor.most_samples and rest in (0, 2 * (sensor.most_samples > 1)):
            return count
    return None


def read(source: Source) -> ReadResult:
    data = source.read_all()
    start = struct.unpack_from("<I", data, 10)[0] if data[0] == 3 else 10
    side = _SIDES.get(data[26], "") if data[0] == 3 else ""
    packets = _split(source, data, start)
    parts = []
    for sensor_id, found in sorted(packets.items()):
        if sensor_id == MICROPHONE:
            parts.append(_microphone(source, found))
        elif sensor_id in SENSORS:
            parts.append(_sensor(source, sensor_id, found))
        else:
            source.warn(f"sensor {sensor_id} is not known, and is kept as an unknown data type.")
            parts.append(Recording((), unknown=(UnknownData(f"sensor {sensor_id}"),)))
    if not parts:
        raise InputError("there are no samples; the earbud may have lost power. Remove the file.")
    recording = merge(parts, source.warn)
    streams = tuple(replace(stream, side=side) for stream in recording.streams)
    return ReadResult("openearable-oe", replace(recording, streams=streams))


def _split(source: Source, data: bytes, position: int) -> dict[int, _Packets]:
    packets: dict[int, _Packets] = defaultdict(_Packets)
    while position + _PACKET.size <= len(data):
        sensor_id, size, time_us = _PACKET.unpack_from(data, position)
        count = sample_count(sensor_id, size)
        unknown_sensor = sensor_id not in (*SENSORS, MICROPHONE) and sensor_id < 32 and size > 0
        if (count is None and not unknown_sensor) or time_us >= 2**52:
            if not data[position:].strip(b"\0"):
                return packets  # the rest of the last block was never written
            raise InputError(
                f"the packet at byte {position:,} is damaged. Copy the file from the "
                "card again, or cut it off there."
            )
        payload = data[position + _PACKET.size : position + _PACKET.size + size]
        if len(payload) < size:
            break
        position += _PACKET.size + size
        found = packets[sensor_id]
        if count is None:
            continue
        stepped = sensor_id != MICROPHONE and size % SENSORS[sensor_id].sample_bytes == 2
        found.payload += payload[:-2] if stepped else payload
        found.times_us.append(time_us)
        found.counts.append(count)
        found.steps_us.append(int.from_bytes(payload[-2:], "little") if stepped else 0)
    if position < len(data):
        source.warn("the last packet is cut off, and was left out of the recording.")
    return packets


def _sensor(source: Source, sensor_id: int, packets: _Packets) -> Recording:
    sensor, counts = SENSORS[sensor_id], np.array(packets.counts)
    starts_us, steps_us = np.array(packets.times_us), np.array(packets.steps_us, np.float64)
    if (stepless := (counts > 1) & (steps_us == 0)).any():  # firmware 2.1 gives no step
        if len(counts) == 1:
            raise InputError(
                "one packet of the bone sensor does not show its rate. Remove the file."
            )
        steps_us[stepless] = np.median(np.diff(starts_us) / counts[:-1])
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    offsets_us = np.round(within * np.repeat(steps_us, counts)).astype(np.int64)
    stamps = Timestamps(np.repeat(starts_us, counts) + offsets_us, "us", fixed=True)
    timeline = recover_timeline(source, stamps, fast=False)
    with np.errstate(invalid="ignore"):
        values = np.frombuffer(packets.payload, sensor.dtype).astype(np.float64)
    values = np.where(np.isinf(values), np.nan, values).reshape(len(within), -1)
    streams: list[Stream] = []
    for kind, width, unit in sensor.parts:
        raw = RawSamples(kind, values[:, :width], timeline.times_s, unit, device=OPENEARABLE_2)
        values = values[:, width:]
        acc = next((stream for stream in streams if stream.kind is Kind.ACC), None)
        channels = PPG_CHANNELS if kind is Kind.PPG else ()
        stream = Stream.timed(kind, standardize(source, raw, acc), timeline.times_s, channels)
        streams.append(replace(stream, bone_conduction=sensor_id == BONE))
    return Recording(tuple(streams), clock=timeline.clock, start_ns=timeline.start_ns)


def _microphone(source: Source, packets: _Packets) -> Recording:
    if len(set(packets.counts)) > 1:
        raise InputError("the microphone's rate changes within the file. Split it there.")
    frames = packets.counts[0]
    stamps = Timestamps(np.array(packets.times_us), "us", fixed=True)
    timeline = recover_timeline(source, stamps, fast=False)
    samples = np.frombuffer(packets.payload, "<i2").reshape(-1, 2).astype(np.float32)
    samples /= 32768
    # Packets follow the audio clock, a millisecond each, except where whole packets were dropped.
    slots = np.arange(len(timeline.times_s))
    lag_ms = np.minimum.accumulate((timeline.times_s * 1000 - slots)[::-1])[::-1]
    dropped = np.concatenate([[0], np.cumsum(np.round(np.diff(lag_ms)))])
    if dropped[-1]:
        times_s = ((slots + dropped)[:, None] + np.arange(frames) / frames).ravel() / 1000
        stream = Stream.timed(Kind.AUDIO, samples, times_s)
    else:
        stream = Stream.regular(Kind.AUDIO, samples, frames * 1000.0)
    return Recording((stream,), clock=timeline.clock, start_ns=timeline.start_ns)
