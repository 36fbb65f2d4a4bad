"""A device with the standard heart rate and thermometer services. Its battery is in percent."""

import math
import struct

from bumble.gatt import Service

from tests.collectors.virtual.peripheral import Peripheral


class VirtualVitals(Peripheral):
    def __init__(self, name="earconnect", heart_rate=True, thermometer=True, automatic=False):
        super().__init__(name, 64, interval_s=0.03)
        self.automatic = automatic
        self._heart_rate = self.characteristic("2A37", push="NOTIFY", data=True)
        # With both services, only the heart rate counts, so that one subscription reads as 1.
        self._temperature = self.characteristic("2A1C", push="INDICATE", data=not heart_rate)
        self.advertised = ["180D"] * heart_rate + ["1809"] * thermometer
        self._seconds = 0

    @property
    def sampling(self):
        return self.is_subscribed(self._heart_rate) or self.is_subscribed(self._temperature)

    def services(self):
        offered = {"180D": self._heart_rate, "1809": self._temperature}
        measuring = [Service(uuid, [offered[uuid]]) for uuid in self.advertised]
        return [self.battery_service(), *measuring]

    async def send_heart_rate(self, payload):
        await self.send(self._heart_rate, bytes(payload))

    async def send_temperature(self, payload):
        await self.send(self._temperature, bytes(payload))

    def sample_until(self, time_s):
        while (taken_s := self.powered_s + self._seconds + 1) <= time_s:
            self._seconds += 1
            if self.automatic:
                bpm = round(62 + 3 * math.sin(self._seconds / 4))
                beat = struct.pack("<BBH", 0x16, bpm, round(1024 * 60 / bpm))
                self.queue(self._heart_rate, beat, taken_s)
                hundredths = (3680 + self._seconds % 7).to_bytes(3, "little")
                self.queue(self._temperature, b"\x04" + hundredths + b"\xfe\x03", taken_s)
