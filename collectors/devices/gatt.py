"""The interface of a Bluetooth driver, and GATT reads, writes and subscriptions."""

from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass

from bleak import BleakClient
from bleak.uuids import normalize_uuid_16

from collectors.devices.interface import DeviceSpec, Listener
from collectors.devices.packet_types import Decoder

BATTERY_LEVEL = normalize_uuid_16(0x2A19)


async def standard_battery(client: BleakClient) -> str:
    if not has(client, BATTERY_LEVEL):
        return ""
    level = await client.read_gatt_char(BATTERY_LEVEL)
    return f"{level[0]}%" if level else ""


@dataclass(frozen=True)
class Driver:
    name: str
    name_prefixes: tuple[str, ...]  # a scan knows the device by one of these, or by a service
    services: tuple[str, ...]
    characteristics: tuple[str, ...]  # once connected, any of these decides
    sampling: Callable[[BleakClient, DeviceSpec, Listener], AbstractAsyncContextManager[None]]
    decode: Decoder
    battery: Callable[[BleakClient], Awaitable[str]] = standard_battery


def has(client: BleakClient, characteristic: str) -> bool:
    return client.services.get_characteristic(characteristic) is not None


async def subscribe(client: BleakClient, uuid: str, receive: Callable[[bytes], None]) -> None:
    await client.start_notify(uuid, lambda _, data: receive(bytes(data)))


async def read(client: BleakClient, uuid: str) -> bytes:
    return bytes(await client.read_gatt_char(uuid))


async def write(client: BleakClient, uuid: str, data: bytes) -> None:
    """Write a characteristic, with a response if offered, so that a later read sees the change."""
    characteristic = client.services.get_characteristic(uuid)
    answered = characteristic is None or "write" in characteristic.properties
    await client.write_gatt_char(uuid, data, response=answered)
