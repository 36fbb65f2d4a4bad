"""Finds Bluetooth devices, and holds a link to one."""

import asyncio
import sys
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from bleak import BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakError

from collectors.devices import gatt
from collectors.devices.interface import DeviceError, DeviceSpec, DiscoveredDevice, Listener
from collectors.devices.packet_types import PacketError
from ingest.errors import InputError

SEARCH_S = 8.0
_DISAMBIGUATION_SCAN_S = 3.0  # eSense may advertise as seldom as every 2 s
_CONNECT_S = 20.0
_BATTERY_EVERY_S = 60.0
_LINK_ERRORS = (BleakError, OSError, EOFError, PacketError)  # D-Bus ends with an EOFError
_ScanResults = dict[str, tuple[BLEDevice, DiscoveredDevice]]
_REMEDIES = {
    "POWERED_OFF": "Switch Bluetooth on.",
    "DENIED_BY_USER": "Allow this terminal to use Bluetooth, in the system's privacy settings.",
    "DENIED_BY_SYSTEM": "Ask whoever manages this computer to allow Bluetooth.",
}


@dataclass
class BluetoothAdapter:
    """This computer's Bluetooth adapter. The options are bleak's, such as `backend`."""

    drivers: Sequence[gatt.Driver]
    scanner_options: Mapping[str, Any] = field(default_factory=dict)
    client_options: Mapping[str, Any] = field(default_factory=dict)
    taken: set[str] = field(default_factory=set)  # the addresses that are being recorded
    # BlueZ refuses to scan for one device while it connects to another.
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def scan(
        self, seconds: float, enough: Callable[[_ScanResults], bool] = lambda _: False
    ) -> _ScanResults:
        """Return every device that advertises, by address. An unknown one has no `kind`."""
        seen: _ScanResults = {}
        done = asyncio.Event()

        def on_advertisement(device: BLEDevice, data: AdvertisementData) -> None:
            before = seen[device.address][1] if device.address in seen else DiscoveredDevice("", "")
            name = data.local_name or device.name or before.device or device.address
            kind = self._kind(name, data.service_uuids) or before.kind
            seen[device.address] = device, DiscoveredDevice(name, kind, device.address, data.rssi)
            if enough(seen):
                done.set()

        try:
            async with BleakScanner(on_advertisement, **self.scanner_options):
                with suppress(TimeoutError):
                    await asyncio.wait_for(done.wait(), seconds)
        except _LINK_ERRORS as error:
            raise _no_adapter(error) from None
        return seen

    def _kind(self, name: str, services: Sequence[str]) -> str:
        for driver in self.drivers:
            if name.casefold().startswith(driver.name_prefixes) or {*services} & {*driver.services}:
                return driver.name.partition("-")[0]
        return ""


def _no_adapter(error: Exception) -> DeviceError:
    reason = error.reason.name if isinstance(error, BleakBluetoothNotAvailableError) else ""
    service = ", and start BlueZ with `sudo systemctl start bluetooth`" * (sys.platform == "linux")
    remedy = _REMEDIES.get(reason, f"Plug in or switch on a Bluetooth Low Energy adapter{service}.")
    cause = str(error.args[0] if reason else error).rstrip(".") or type(error).__name__
    return DeviceError(f"Bluetooth is not available ({cause}). {remedy}")


class BluetoothDevice:
    """A device chosen by name, address or kind. Once found, only that address is connected to."""

    def __init__(self, choice: DeviceSpec, radio: BluetoothAdapter) -> None:
        self.name, self._choice, self._radio, self._address = choice.name, choice, radio, ""

    @asynccontextmanager
    async def sampling(self, listener: Listener) -> AsyncIterator[asyncio.Event]:
        lost, client = asyncio.Event(), None
        try:
            async with self._radio.turn:
                found, options = await self._find(), self._radio.client_options
                client = BleakClient(found, lambda _: lost.set(), timeout=_CONNECT_S, **options)
                with self._translate_errors("could not be connected"):
                    await asyncio.wait_for(client.connect(), _CONNECT_S + 5)
            driver = self._driver(client)
            with self._translate_errors("failed"):
                async with driver.sampling(client, self._choice, listener):
                    battery_task = asyncio.create_task(_poll_battery(driver, client, listener))
                    try:
                        yield lost
                    finally:
                        battery_task.cancel()
        finally:
            if client is not None:
                with suppress(*_LINK_ERRORS):
                    await asyncio.wait_for(client.disconnect(), 5)

    @contextmanager
    def _translate_errors(self, what: str) -> Iterator[None]:
        try:
            yield
        except (DeviceError, PacketError) as error:
            raise DeviceError(
                f"{self.name}: {str(error).removeprefix(f'{self.name}: ').rstrip('.')}."
            ) from None
        except _LINK_ERRORS as error:
            raise DeviceError(
                f"{self.name} {what} ({str(error) or 'no answer'}). Bring it closer, and close "
                "any other app that uses it."
            ) from None

    async def _find(self) -> BLEDevice:
        wanted = (self._address or self._choice.name).casefold()

        def matching(seen: _ScanResults) -> list[tuple[BLEDevice, DiscoveredDevice]]:
            return [
                (device, found)
                for device, found in seen.values()
                if wanted in (found.device.casefold(), found.address.casefold(), found.kind)
                and (self._address or found.address not in self._radio.taken)
            ]

        seen = await self._radio.scan(SEARCH_S, lambda seen: bool(matching(seen)))
        if matching(seen) and wanted not in map(str.casefold, seen):
            # A name or a kind can fit several, and the wrong one is on somebody else.
            seen |= await self._radio.scan(_DISAMBIGUATION_SCAN_S)
        if len(candidates := matching(seen)) > 1:
            listed = ", ".join(f"{found.device} at {found.address}" for _, found in candidates)
            raise InputError(f"{self.name} could be {listed}. Give one name or address.")
        if not candidates:
            near = ", ".join(found.device for _, found in seen.values() if found.kind) or "none"
            raise DeviceError(
                f"{self.name} was not found. Switch it on, bring it closer, and close any other "
                f"app that uses it. Devices in range: {near}."
            )
        device, found = candidates[0]
        if not self._address:
            self.name, self._address = found.device, found.address
            self._radio.taken.add(found.address)
        return device

    def _driver(self, client: BleakClient) -> gatt.Driver:
        for driver in self._radio.drivers:
            if any(gatt.has(client, uuid) for uuid in driver.characteristics):
                return driver
        raise InputError(
            f"{self.name} is no eSense or OpenEarable, and has no standard service for heart rate "
            "or temperature. Choose a device that `earshare scan` lists."
        )


async def _poll_battery(driver: gatt.Driver, client: BleakClient, listener: Listener) -> None:
    while True:
        with suppress(*_LINK_ERRORS):
            listener.battery(await driver.battery(client))
        await asyncio.sleep(_BATTERY_EVERY_S)
