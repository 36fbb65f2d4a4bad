"""bleak's scanner and client on bumble.

Each scan and connection has its own radio, because a bumble controller that waits for an absent
device can do nothing else. Its set-up is shielded, because bumble logs an error for the reply to a
cancelled command.
"""

import asyncio
from uuid import UUID

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakDeviceNotFoundError, BleakError
from bumble import gatt, hci, ll
from bumble.core import AdvertisingData, BaseBumbleError
from bumble.device import Peer

# Not round, so that in virtual time a call never falls on the instant of a connection event.
HOST_LATENCY_S = 0.000731


def full_uuid(uuid):
    return str(UUID(bytes=uuid.to_bytes(force_128=True)[::-1]))


class Scanner(BaseBleakScanner):
    def __init__(self, detection_callback, service_uuids, scanning_mode, *, air, **_):
        super().__init__(detection_callback, service_uuids)
        self._air = air
        self._controller = None

    async def start(self):
        self.seen_devices = {}
        radio, self._controller = self._air.radio("scanner")
        radio.on("advertisement", self._heard)
        await asyncio.shield(radio.power_on())
        await asyncio.shield(radio.start_scanning())

    async def stop(self):
        if self._controller:
            self._air.retire(self._controller)
            self._controller = None

    def _heard(self, advert):
        listed = advert.data.get(AdvertisingData.INCOMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS)
        uuids = [full_uuid(uuid) for uuid in listed or ()]
        if self._controller and self.is_allowed_uuid(uuids):
            name = advert.data.get(AdvertisingData.COMPLETE_LOCAL_NAME)
            address = advert.address.to_string(False)
            data = AdvertisementData(name, {}, {}, uuids, None, advert.rssi, ())
            device = self.create_or_update_device(address, address, name, None, data)
            self.call_detection_callbacks(device, data)


class Client(BaseBleakClient):
    def __init__(self, device, *, air, services=None, **options):
        super().__init__(device, **options)
        self._air = air
        self._wanted = services
        self._requests = set()
        self._connection = None

    @property
    def name(self):
        return next(device.name for device in self._air.devices if device.address == self.address)

    @property
    def is_connected(self):
        return self._connection is not None and self.services is not None

    @property
    def mtu_size(self):
        return self._connection.att_mtu if self._connection else 23

    async def connect(self, pair, **options):
        if self._connection:
            raise BleakError("Client is already connected")
        radio, self._controller = self._air.radio("client")
        try:
            async with asyncio.timeout(options.get("timeout", self._timeout)):
                await asyncio.shield(radio.power_on())
                self._connection = await radio.connect(hci.Address(self.address), timeout=None)
                self._connection.on("disconnection", self._lost)
                self.services = await self._request(self._discover)
        except BaseException as error:
            self._abandon()
            known = any(device.address == self.address for device in self._air.devices)
            if isinstance(error, TimeoutError) and not known:
                raise BleakDeviceNotFoundError(self.address, f"{self.address} not found") from None
            raise

    def _abandon(self):
        # The controller may hold a connection that its host has not yet heard of.
        reason = hci.HCI_REMOTE_USER_TERMINATED_CONNECTION_ERROR
        for connection in list(self._controller.le_connections.values()):
            connection.send_ll_control_pdu(ll.TerminateInd(reason))
            self._controller.on_le_disconnected(connection, reason)
        if self._connection:
            self._connection.remove_listener("disconnection", self._lost)
        self._connection = None
        self._cancel_requests()
        self._air.retire(self._controller)

    def _lost(self, _reason):
        established = self.is_connected
        self._connection = self.services = None
        self._cancel_requests()
        if established:
            self._air.retire(self._controller)
            if self._disconnected_callback:
                self._disconnected_callback()

    def _cancel_requests(self):
        # Repeated, as Python 3.11's wait_for swallows a cancellation that comes with its result.
        if not self._connection and [request for request in self._requests if request.cancel()]:
            asyncio.get_running_loop().call_later(HOST_LATENCY_S, self._cancel_requests)

    async def disconnect(self):
        await asyncio.sleep(HOST_LATENCY_S)
        if self._connection:
            await self._connection.disconnect()

    async def _discover(self):
        peer = Peer(self._connection)
        if self._air.mtu > 23:
            await peer.request_mtu(self._air.mtu)
        found = BleakGATTServiceCollection()
        for remote in await peer.discover_services():
            service = BleakGATTService(remote, remote.handle, full_uuid(remote.uuid))
            if self._wanted and service.uuid not in self._wanted:
                continue
            found.add_service(service)
            for item in await remote.discover_characteristics():
                await item.discover_descriptors()
                properties = [flag.name.lower().replace("_", "-") for flag in item.properties]
                identity = item, item.handle, full_uuid(item.uuid), properties
                found.add_characteristic(
                    BleakGATTCharacteristic(*identity, lambda: self.mtu_size - 3, service)
                )
        return found

    async def _request(self, call, *arguments):
        await asyncio.sleep(HOST_LATENCY_S)
        if not self._connection:
            raise BleakError("Not connected")
        request = asyncio.create_task(call(*arguments))
        self._requests.add(request)
        request.add_done_callback(self._requests.discard)
        # A caller that gives up leaves the request running, or its reply would answer the next.
        await asyncio.wait([request])
        if request.cancelled() or not self._connection:
            raise BleakError("Disconnected")
        try:
            return request.result()
        except BaseBumbleError as error:
            raise BleakError(str(error)) from error

    async def read_gatt_char(self, characteristic, **_):
        require(characteristic, "read")
        return bytearray(await self._request(characteristic.obj.read_value))

    async def write_gatt_char(self, characteristic, data, response):
        require(characteristic, "write" if response else "write-without-response")
        if not response and len(data) > self.mtu_size - 3:
            raise BleakError(f"{len(data)} bytes do not fit an MTU of {self.mtu_size}")
        await self._request(characteristic.obj.write_value, bytes(data), response)

    async def start_notify(self, characteristic, callback, **_):
        require(characteristic, "notify", "indicate")
        await self._request(characteristic.obj.subscribe, lambda data: callback(bytearray(data)))

    async def stop_notify(self, characteristic):
        remote = characteristic.obj
        switch = remote.get_descriptor(gatt.GATT_CLIENT_CHARACTERISTIC_CONFIGURATION_DESCRIPTOR)
        # bumble's unsubscribe stops listening first, which loses what was already sent.
        await self._request(switch.write_value, bytes(2), True)
        remote.client.notification_subscribers.pop(remote.handle, None)
        remote.client.indication_subscribers.pop(remote.handle, None)

    async def _unsupported(self, *_, **__):
        raise NotImplementedError("Virtual devices have no pairing and list no descriptors")

    pair = unpair = read_gatt_descriptor = write_gatt_descriptor = _unsupported


def require(characteristic, *any_of):
    if not set(any_of) & set(characteristic.properties):
        raise BleakError(f"{characteristic.uuid} does not permit {' or '.join(any_of)}")
