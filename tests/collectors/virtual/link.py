"""The air between virtual devices and the real bleak."""

import asyncio
import itertools

from bumble.controller import Controller
from bumble.device import Device
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink

from tests.collectors.virtual.backends import Client, Scanner


class Air:
    def __init__(self, mtu=247):
        self.mtu = mtu
        self.link = LocalLink()
        self.devices = []
        self.scanner_options = {"backend": Scanner, "air": self}
        self.client_options = {"backend": Client, "air": self}
        self._numbers = itertools.count(1)

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await asyncio.gather(*(device.power_off() for device in self.devices))

    async def add(self, device):
        radio, _ = self.radio(device.name)
        await device.power_on(radio)
        self.devices.append(device)
        return device

    def radio(self, name):
        """A bumble device, not yet powered, and its controller."""
        address = Address("F0:00:00:00:" + next(self._numbers).to_bytes(2).hex(":"))
        controller = Controller(name, link=self.link)
        host = Host(controller, AsyncPipeSink(controller))
        return Device(name=name, address=address, host=host), controller

    def retire(self, controller):
        controller.le_scan_enable = False
        controller.pending_le_connection = None
        # Not at once: the link raises if a peer's last packets have nowhere to go.
        asyncio.get_running_loop().call_later(1, self.link.remove_controller, controller)
