"""Heart Rate Measurement and Temperature Measurement: a byte of flags, then what they announce."""

import math
import struct
from dataclasses import dataclass

from collectors.devices.packet_types import Batch, PacketError, Sensor, Setup, StreamLayout
from ingest.stream_kinds import Kind

NAME = "vitals"
HEART_RATE = Sensor(0, "heart_rate", 0, (StreamLayout(Kind.HEART_RATE, 1),))
TEMPERATURE = Sensor(1, "temperature", 0, (StreamLayout(Kind.TEMPERATURE, 1),))
RR_INTERVAL = Sensor(2, "rr_interval", 0, (StreamLayout(None, 1, unit="s"),))
_NO_READING = range(0x007FFFFE, 0x00800003)


@dataclass(frozen=True)
class HeartRate:
    bpm: int
    contact: bool | None  # None: the device cannot tell
    energy_kj: int | None
    rr_intervals_s: tuple[float, ...]


@dataclass(frozen=True)
class Temperature:
    celsius: float  # NaN: the device has no reading
    site: int | None  # 2 body, 3 ear, 9 eardrum


def decode_heart_rate(packet: bytes) -> HeartRate:
    flags = packet[0] if packet else 0
    head = struct.Struct("<x" + ("H" if flags & 1 else "B") + ("H" if flags & 8 else ""))
    rest = packet[head.size :] if flags & 16 else b""
    if len(packet) < head.size or len(rest) % 2:
        raise PacketError("a heart rate is cut short")
    bpm, *energy = head.unpack_from(packet)
    intervals_s = tuple(count / 1024 for (count,) in struct.iter_unpack("<H", rest))
    contact = bool(flags & 2) if flags & 4 else None
    return HeartRate(bpm, contact, energy[0] if energy else None, intervals_s)


def decode_temperature(packet: bytes) -> Temperature:
    flags = packet[0] if packet else 0
    site_at = 5 + (7 if flags & 2 else 0)
    if len(packet) < site_at + bool(flags & 4):
        raise PacketError("a temperature is cut short")
    mantissa = int.from_bytes(packet[1:4], "little", signed=True)
    value = float(f"{mantissa}e{int.from_bytes(packet[4:5], signed=True)}")
    if int.from_bytes(packet[1:5], "little") in _NO_READING:
        value = math.nan
    celsius = (value - 32) * 5 / 9 if flags & 1 else value
    return Temperature(celsius, packet[site_at] if flags & 4 else None)


def decode(setup: Setup, channel: int, packet: bytes) -> tuple[Batch, ...]:
    """Decode a measurement. A heart rate of zero, or without skin contact, is marked missing."""
    if channel == TEMPERATURE.id:
        return (Batch(channel, [decode_temperature(packet).celsius]),)
    heart = decode_heart_rate(packet)
    if heart.contact is False or not heart.bpm:
        return (Batch(channel, [math.nan]),)
    # The last beat is taken to end as the packet arrives. Its true moment is not sent.
    intervals_s = heart.rr_intervals_s
    beats = (
        Batch(RR_INTERVAL.id, [each], -sum(intervals_s[number + 1 :]))
        for number, each in enumerate(intervals_s)
    )
    return (Batch(channel, [heart.bpm]), *beats)
