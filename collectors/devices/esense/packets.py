"""eSense's frames: a header, a checksum, a length, then big-endian data."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

from collectors.devices.packet_types import Batch, PacketError, Sensor, Setup, StreamLayout, Timing
from ingest.stream_kinds import DEGREE, GRAVITY, Kind

NAME = "esense"
COUNTS_PER_G = {2: 16384, 4: 8192, 8: 4096, 16: 2048}
COUNTS_PER_DEG_S = {250: 131, 500: 65.5, 1000: 32.8, 2000: 16.4}
GYRO_LOW_PASS_HZ = (250, 184, 92, 41, 20, 10, 5, 3600)
ACC_LOW_PASS_HZ = (460, 184, 92, 41, 20, 10, 5, 460)
_SAMPLING, _IMU, _INTERVALS, _CONFIG = 0x53, 0x55, 0x57, 0x59
_SIX_INT16 = struct.Struct(">6h")


@dataclass(frozen=True)
class Config:
    """The IMU's ranges and filters. A low-pass of None is bypassed."""

    acc_range_g: int
    gyro_range_deg_s: int
    acc_low_pass_hz: int | None
    gyro_low_pass_hz: int | None


class Imu(NamedTuple):
    """One motion packet, in raw counts."""

    packet_index: int
    gyro: tuple[int, ...]
    acc: tuple[int, ...]


def _frame(header: int, data: bytes) -> bytes:
    return bytes([header, (len(data) + sum(data)) % 256, len(data)]) + data


def _payload(frame: bytes, length: int, what: str) -> bytes:
    """Check a frame, and return its data. Several headers are undocumented, so none is checked."""
    if len(frame) < 3 + length or frame[2] < length or len(frame) < 3 + frame[2]:
        raise PacketError(f"{what} has {len(frame)} bytes, and is cut short")
    if sum(frame[2 : 3 + frame[2]]) % 256 != frame[1]:
        raise PacketError(f"{what} fails its checksum")
    return frame[3 : 3 + length]


def encode_sampling(rate_hz: int) -> bytes:
    """Encode the command to start sampling. A rate of zero stops it."""
    return _frame(_SAMPLING, bytes([rate_hz > 0, rate_hz]))


def encode_intervals(advertising_ms: tuple[int, int], connection_ms: tuple[int, int]) -> bytes:
    units = [ms / 0.625 for ms in advertising_ms] + [ms / 1.25 for ms in connection_ms]
    return _frame(_INTERVALS, struct.pack(">4H", *map(round, units)))


def encode_config(config: Config) -> bytes:
    gyro_hz, acc_hz = config.gyro_low_pass_hz, config.acc_low_pass_hz
    data = (
        GYRO_LOW_PASS_HZ.index(gyro_hz) if gyro_hz else 0,
        list(COUNTS_PER_DEG_S).index(config.gyro_range_deg_s) << 3 | (0 if gyro_hz else 1),
        list(COUNTS_PER_G).index(config.acc_range_g) << 3,
        ACC_LOW_PASS_HZ.index(acc_hz) if acc_hz else 8,
    )
    return _frame(_CONFIG, bytes(data))


def decode_config(frame: bytes) -> Config:
    gyro_filter, gyro, acc, acc_filter = _payload(frame, 4, "the configuration")
    return Config(
        acc_range_g=list(COUNTS_PER_G)[acc >> 3 & 3],
        gyro_range_deg_s=list(COUNTS_PER_DEG_S)[gyro >> 3 & 3],
        acc_low_pass_hz=None if acc_filter & 8 else ACC_LOW_PASS_HZ[acc_filter & 7],
        gyro_low_pass_hz=None if gyro & 3 else GYRO_LOW_PASS_HZ[gyro_filter & 7],
    )


def encode_imu(imu: Imu) -> bytes:
    return bytes([_IMU]) + _frame(imu.packet_index, _SIX_INT16.pack(*imu.gyro, *imu.acc))


def decode_imu(packet: bytes) -> Imu:
    if packet[:1] != bytes([_IMU]):
        raise PacketError("a motion packet has the wrong header")
    counts = _SIX_INT16.unpack(_payload(packet[1:], 12, "a motion packet"))
    return Imu(packet[1], counts[:3], counts[3:])


def decode_button(frame: bytes) -> bool:
    """Return whether the button is pressed."""
    return _payload(frame, 1, "the button's state") == b"\1"


def decode_battery_v(frame: bytes) -> float:
    return int.from_bytes(_payload(frame, 2, "the battery's voltage")) / 1000


def decode_trims_g(frame: bytes) -> tuple[float, ...]:
    """Decode the accelerometer's factory offsets, which the earbud applies itself."""
    return tuple(
        count / 2048 for count in _SIX_INT16.unpack(_payload(frame, 12, "the offsets"))[3:]
    )


def describe(config: Config, rate_hz: int, side: str) -> Setup:
    parts = (
        StreamLayout(Kind.ACC, 3, GRAVITY / COUNTS_PER_G[config.acc_range_g]),
        StreamLayout(Kind.GYRO, 3, DEGREE / COUNTS_PER_DEG_S[config.gyro_range_deg_s]),
    )
    settings = {name: str(value or "off") for name, value in vars(config).items()}
    return Setup(NAME, Timing.INDEX, (Sensor(0, "imu", rate_hz, parts),), side, False, settings)


def decode(setup: Setup, channel: int, packet: bytes) -> tuple[Batch, ...]:
    imu = decode_imu(packet)
    return (Batch(0, imu.acc + imu.gyro, imu.packet_index),)
