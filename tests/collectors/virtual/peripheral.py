"""What every virtual device does: advertise, connect, and talk only at connection events."""

import asyncio
import contextlib
import math
from collections import namedtuple

from bumble.core import AdvertisingData
from bumble.gatt import Characteristic, CharacteristicValue, Service

LATENCY_S = 0.002
PRESS_S = 0.1

Packet = namedtuple("Packet", "ready_s characteristic data records")


def now_s():
    return asyncio.get_running_loop().time()


class Peripheral:
    """A subclass gives `services()`, and `sample_until(time_s)` if it measures anything."""

    advertised = ()

    def __init__(self, name, battery, interval_s):
        self.name = name
        self.address = None
        self.battery = battery
        self.interval_s = interval_s
        self.subscriptions = []
        self.connection = None
        self._subscribed = set()
        self._queue = []
        self._waiting = []
        self._requests = set()
        self._advertising = False
        self._dropping = False
        self._away_until_s = -math.inf

    def sample_until(self, time_s):
        pass

    def stalled(self, time_s):
        return False

    async def power_on(self, radio):
        self.radio = radio
        self.address = radio.random_address.to_string(False)
        self.powered_s = now_s()
        radio.add_services(self.services())
        radio.on("connection", self._connected)
        await radio.power_on()
        await self._mind_link()
        self._running = asyncio.create_task(self._run())

    async def power_off(self):
        self._running.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._running
        self._dropping, self._away_until_s = True, math.inf
        await self._mind_link()

    async def drop(self, away_s=0):
        """Break the link at the next connection event and return; the absence runs on."""
        self._dropping, self._away_until_s = True, now_s() + away_s
        while self._dropping:
            await self.next_event()

    async def next_event(self):
        self._waiting.append(event := asyncio.get_running_loop().create_future())
        await asyncio.wait([event, self._running], return_when=asyncio.FIRST_COMPLETED)
        if self._running.done():
            self._running.result()

    def characteristic(self, uuid, *, read=None, write=None, push=None, data=False):
        """`push` is "NOTIFY" or "INDICATE"; `data` counts it in `subscriptions`."""
        names = [read and "READ", write and "WRITE", push]
        made = Characteristic(
            uuid,
            Characteristic.Properties.from_string("|".join(filter(None, names))),
            Characteristic.READABLE | Characteristic.WRITEABLE,
            CharacteristicValue(
                read=lambda _: self._answer(read), write=lambda _, value: self._answer(write, value)
            ),
        )

        def switched(_bearer, notify, indicate):
            if notify or indicate:
                self._subscribed.add(made)
                self.subscriptions[-1] += data
            else:
                self._subscribed.discard(made)

        made.on("subscription", switched)
        return made

    def battery_service(self):
        level = self.characteristic("2A19", read=lambda: bytes([self.battery]), push="NOTIFY")
        return Service("180F", [level])

    def is_subscribed(self, characteristic):
        return characteristic in self._subscribed

    def queue(self, characteristic, data, time_s, records=()):
        if self.is_subscribed(characteristic):
            self._queue.append(Packet(time_s + LATENCY_S, characteristic, data, records))

    async def send(self, characteristic, data):
        """Queue a value and wait until the host has it, if the host listens."""
        self.queue(characteristic, data, now_s())
        while any(packet.characteristic is characteristic for packet in self._queue):
            await self.next_event()
        await asyncio.sleep(LATENCY_S)

    async def click(self, button, pressed, released):
        await self.send(button, pressed)
        await asyncio.sleep(PRESS_S)
        await self.send(button, released)

    async def _answer(self, handler, *arguments):
        # A request travels in one connection event, and its reply in the next.
        self._requests.add(task := asyncio.current_task())
        task.add_done_callback(self._requests.discard)
        await self.next_event()
        reply = handler(*arguments)
        await self.next_event()
        return reply

    def _connected(self, connection):
        self.sample_until(now_s())
        self.connection, self._advertising = connection, False
        self.subscriptions.append(0)
        connection.on("disconnection", self._disconnected)

    def _disconnected(self, _reason):
        self.connection = None
        self._subscribed.clear()
        self._queue.clear()
        for request in self._requests:
            request.cancel()

    async def _run(self):
        event_s = now_s()
        while True:
            event_s = max(event_s, now_s() - self.interval_s / 2) + self.interval_s
            await asyncio.sleep(event_s - now_s())
            waiting, self._waiting = self._waiting, []
            await self._mind_link()
            self.sample_until(now_s())
            if not self.stalled(now_s()):
                await self._deliver(now_s())
            for event in waiting:
                event.set_result(None)

    async def _mind_link(self):
        away = now_s() < self._away_until_s
        if away and self._advertising:
            self._advertising = False
            await self.radio.stop_advertising()
        if (away or self._dropping) and self.connection:
            await self.connection.disconnect()
        self._dropping = False
        if not (away or self.connection or self._advertising):
            self._advertising = True
            await self.radio.start_advertising(
                advertising_data=self._advertisement(),
                advertising_interval_min=100,
                advertising_interval_max=100,
            )

    def _advertisement(self):
        fields = [(AdvertisingData.COMPLETE_LOCAL_NAME, self.name.encode())]
        uuids = b"".join(bytes.fromhex(uuid)[::-1] for uuid in self.advertised)
        if uuids:
            fields.append((AdvertisingData.INCOMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, uuids))
        return bytes(AdvertisingData(fields))

    async def _deliver(self, time_s):
        due = [packet for packet in self._queue if packet.ready_s <= time_s]
        self._queue = [packet for packet in self._queue if packet.ready_s > time_s]
        for _, characteristic, data, records in due:
            if not self.is_subscribed(characteristic):
                continue
            arguments = self.connection, characteristic, data
            for record in records:
                record.delivered = len(data) <= self.connection.att_mtu - 3
            if characteristic.properties & Characteristic.Properties.INDICATE:
                # The confirmation never comes if the link breaks first.
                self.connection.cancel_on_disconnection(self.radio.indicate_subscriber(*arguments))
            else:
                await self.radio.notify_subscriber(*arguments)
