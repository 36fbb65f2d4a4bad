"""Subscribes to a device's heart rate and temperature services, until the link ends."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from bleak import BleakClient
from bleak.uuids import normalize_uuid_16

from collectors.devices import gatt
from collectors.devices.interface import DeviceSpec, Listener
from collectors.devices.packet_types import Setup, Timing
from collectors.devices.vitals import packets

_SERVICES = (normalize_uuid_16(0x180D), normalize_uuid_16(0x1809))
_MEASUREMENTS = {
    normalize_uuid_16(0x2A37): (packets.HEART_RATE, packets.RR_INTERVAL),
    normalize_uuid_16(0x2A1C): (packets.TEMPERATURE,),
}


@asynccontextmanager
async def sampling(
    client: BleakClient, choice: DeviceSpec, listener: Listener
) -> AsyncIterator[None]:
    choice.allow()
    present = {uuid: found for uuid, found in _MEASUREMENTS.items() if gatt.has(client, uuid)}
    sensors = tuple(sensor for found in present.values() for sensor in found)
    listener.started(Setup(packets.NAME, Timing.ARRIVAL, sensors, choice.side))
    for uuid, found in present.items():
        await gatt.subscribe(client, uuid, partial(listener.packet, found[0].id))
    yield


DRIVER = gatt.Driver(
    packets.NAME, ("earconnect",), _SERVICES, tuple(_MEASUREMENTS), sampling, packets.decode
)
