"""OpenEarable's commands and data packets, all little-endian."""

import statistics
import struct
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from collectors.devices.openearable.sensor_schemes import Scheme
from collectors.devices.packet_types import Batch, PacketError, Sensor, Setup, StreamLayout
from ingest.formats.openearable import BONE, PPG_CHANNELS, SENSORS, sample_count
from ingest.openearable_gyro import DRIVER
from ingest.stream_kinds import Kind
from ingest.units import parse_unit

VERSION_1, VERSION_2 = DRIVER, "openearable-2"
# The body's temperature comes before the barometer's, which is that of its chip.
NAMES = {0: "imu", 4: "ppg", 6: "skin", 1: "pressure", BONE: "bone"}
STREAM, CARD = 1, 2
_HEADERS = {VERSION_1: (struct.Struct("<BBI"), 1e3), VERSION_2: (struct.Struct("<BBQ"), 1e6)}
_SYNC = struct.Struct("<BBHQQQ")


class SensorState(NamedTuple):
    """The configuration of one sensor on version 2."""

    sensor: int
    rate_index: int
    mask: int


class SyncReply(NamedTuple):
    sequence: int
    host_sent_us: int
    device_sent_us: int


def describe(scheme: Scheme, rate_hz: float) -> Sensor:
    """Describe a sensor by its scheme's layout. The scheme's units are wrong, so use known ones."""
    known, name = SENSORS[scheme.id], NAMES[scheme.id]
    layout = [np.dtype(f"<{component.type}") for component in scheme.components]
    if layout != [np.dtype(known.dtype)] * sum(width for _, width, _ in known.parts):
        raise PacketError(
            f"its firmware lays out the sensor {name} in a way that EarShare does not know. "
            "Leave that sensor out"
        )
    parts = (
        StreamLayout(
            kind,
            width,
            parse_unit(kind, unit).factor,
            PPG_CHANNELS if kind is Kind.PPG else (),
            bone_conduction=scheme.id == BONE,
        )
        for kind, width, unit in known.parts
    )
    return Sensor(scheme.id, name, rate_hz, tuple(parts))


def encode_config_v1(sensor: int, rate_hz: float) -> bytes:
    """Encode the command that sets a sensor's rate. A rate of zero stops it."""
    return struct.pack("<BfI", sensor, rate_hz, 0)


def encode_config_v2(state: SensorState) -> bytes:
    return bytes(state)


def decode_status(data: bytes) -> dict[int, SensorState]:
    if len(data) % 3:
        raise PacketError("its list of running sensors is cut short")
    return {triple[0]: SensorState(*triple) for triple in struct.iter_unpack("3B", data)}


def encode_sync_request(sequence: int, now_us: int) -> bytes:
    return _SYNC.pack(1, 0, sequence, now_us, 0, 0)


def decode_sync_reply(data: bytes) -> SyncReply:
    if len(data) != _SYNC.size or data[:2] != b"\1\1":
        raise PacketError("its answer about its clock is not understood")
    _, _, sequence, host_sent_us, _, device_sent_us = _SYNC.unpack(data)
    return SyncReply(sequence, host_sent_us, device_sent_us)


def encode_offset(replies: Iterable[tuple[SyncReply, int]]) -> bytes:
    """Encode what to add to the device's clock, from each reply and when it arrived."""
    offsets_us = [
        (r.host_sent_us + arrived_us) // 2 - r.device_sent_us for r, arrived_us in replies
    ]
    return struct.pack("<q", statistics.median_low(offsets_us))


def decode(setup: Setup, channel: int, packet: bytes) -> tuple[Batch, ...]:
    """Decode a data packet. Return nothing for a sensor that was not asked for."""
    header, ticks_per_s = _HEADERS[setup.driver]
    if len(packet) < header.size:
        raise PacketError("a packet is shorter than its header")
    sensor_id, size, ticks = header.unpack_from(packet)
    if (sensor := setup.sensor(sensor_id)) is None:
        return ()
    payload, known = packet[header.size :], SENSORS[sensor_id]
    if len(payload) < size:
        raise PacketError(
            f"packets arrive cut to {len(packet)} bytes. The Bluetooth adapter must allow an ATT "
            "MTU of 51 or more, so try another"
        )
    if (count := sample_count(sensor_id, size)) is None:
        raise PacketError(f"a packet of the sensor {sensor.name} has the invalid size {size}")
    end = count * known.sample_bytes
    # Firmware 2.1 gives no step. Later ones give a stale one with a single sample.
    step_s = int.from_bytes(payload[end:size], "little") / 1e6 or 1 / sensor.rate_hz
    values = np.frombuffer(payload[:end], known.dtype).tolist()
    return (Batch(sensor_id, values, ticks / ticks_per_s, step_s if count > 1 else 0.0),)
