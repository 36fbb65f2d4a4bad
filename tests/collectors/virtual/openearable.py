"""OpenEarable 1.x and 2.x. Their batteries are in percent."""

import math
import struct
from collections import defaultdict
from dataclasses import dataclass

from bumble.gatt import Service

from tests.collectors.virtual import schemes
from tests.collectors.virtual.peripheral import Peripheral, now_s
from tests.collectors.virtual.schemes import BONE, PPG, STREAM

SENSORS = "34c2e3bb-34aa-11eb-adc1-0242ac120002"
SCHEMES = "caa25cb7-7e1b-44f2-adc9-e8c06c9ced43"
IDENTITY = "45622510-6468-465a-b141-0b9b0f96b468"
BUTTON = "29c10bdc-4773-11ee-be56-0242ac120002"
TIME_SYNC = "2e04cbf7-939d-4be5-823e-271838b75259"
GYRO_STEP, NOD_HZ = 0.007622, 0.3
SYNC_PACKET = struct.Struct("<BBHQQQ")


@dataclass
class Taken:
    k: int
    time_s: float
    device_us: int
    connection: int
    values: tuple
    delivered: bool = False


class OpenEarable(Peripheral):
    """A subclass gives `schemes`, `batch_size(sensor)` and `packet(sensor, records)`."""

    def __init__(self, name, clock_error, lose, boot_s, interval_s):
        super().__init__(name, 87, interval_s)
        self.clock_error, self.lose, self.boot_s = clock_error, lose, boot_s
        self.offset_us = 0
        self.rates_hz = {}
        self.taken = defaultdict(list)
        self._next_s = {}

    @property
    def sampling(self):
        return bool(self.rates_hz)

    def device_us(self, time_s):
        uptime_s = self.boot_s + (time_s - self.powered_s) * (1 + self.clock_error)
        return round(uptime_s * 1e6) + self.offset_us

    async def press(self):
        await self.click(self._button, b"\x01", b"\x00")

    def within(self, service, first_group, **behaviour):
        return self.characteristic(first_group + service[8:], **behaviour)

    def services(self):
        self.data = self.within(SENSORS, "34c2e3bc", push="NOTIFY", data=True)
        self._button = self.within(BUTTON, "29c10f38", read=lambda: b"\x00", push="NOTIFY")
        return [self.battery_service(), Service(BUTTON, [self._button])]

    def set_rate(self, sensor, rate_hz):
        self.rates_hz.pop(sensor, None)
        if rate_hz > 0:
            self.rates_hz[sensor] = rate_hz
            self._next_s[sensor] = now_s() + self._period_s(sensor)

    def measure(self, sensor, uptime_s):
        return schemes.measure(sensor, uptime_s)

    def encode(self, sensor, values):
        return struct.pack(f"<{len(values)}{self.schemes[sensor].type}", *values)

    def sample_until(self, time_s):
        for sensor in self.rates_hz:
            batches = [[]]
            while self._next_s[sensor] <= time_s:
                record = self._take(sensor)
                # A packet holds only neighbours, as its step could not describe a gap.
                if self.lose(sensor, record.k):
                    batches.append([])
                elif len(batches[-1]) < self.batch_size(sensor):
                    batches[-1].append(record)
                else:
                    batches.append([record])
            for batch in filter(None, batches):
                self.queue(self.data, self.packet(sensor, batch), batch[-1].time_s, batch)

    def _period_s(self, sensor):
        return 1 / (self.rates_hz[sensor] * (1 + self.clock_error))

    def _take(self, sensor):
        time_s, taken = self._next_s[sensor], self.taken[sensor]
        self._next_s[sensor] += self._period_s(sensor)
        exact = self.measure(sensor, time_s - self.powered_s)
        sent = struct.unpack(
            f"<{len(exact)}{self.schemes[sensor].type}", self.encode(sensor, exact)
        )
        connection = len(self.subscriptions) - 1
        taken.append(Taken(len(taken), time_s, self.device_us(time_s), connection, sent))
        return taken[-1]


class VirtualOpenEarable1(OpenEarable):
    """Its gyroscope counts for ±2,000 °/s, and the firmware scales the counts for ±250 °/s.

    Firmware can be `patched` in its "scale" or in the chip's "range". `nod_deg` is how far the
    wearer nods.
    """

    schemes = schemes.GENERATION_1

    def __init__(
        self,
        name="OpenEarable-1A2B",
        clock_error=0.0,
        lose=lambda sensor, k: False,
        boot_s=100.0,
        interval_s=0.03,
        patched=None,
        nod_deg=0,
    ):
        super().__init__(name, clock_error, lose, boot_s, interval_s)
        self.count_deg_s = GYRO_STEP * (1 if patched == "range" else 8)
        self.step_deg_s = GYRO_STEP * (8 if patched == "scale" else 1)
        self.nod_deg = nod_deg

    def truth(self, uptime_s):
        """What a faultless IMU would measure."""
        values = schemes.measure(schemes.IMU, uptime_s)
        if not self.nod_deg:
            return values
        phase = math.tau * NOD_HZ * uptime_s
        pitch = math.radians(self.nod_deg) * math.sin(phase)
        turning = self.nod_deg * math.tau * NOD_HZ * math.cos(phase)
        return 0, 9.81 * math.sin(pitch), 9.81 * math.cos(pitch), turning, 0, 0, *values[6:]

    def measure(self, sensor, uptime_s):
        if sensor != schemes.IMU:
            return super().measure(sensor, uptime_s)
        values = self.truth(uptime_s)
        gyro = (round(deg_s / self.count_deg_s) * self.step_deg_s for deg_s in values[3:6])
        return *values[:3], *gyro, *values[6:]

    def services(self):
        listed = [scheme.encode(sensor) for sensor, scheme in self.schemes.items()]
        everything = bytes([len(listed)]) + b"".join(listed)
        return [
            *super().services(),
            Service(SENSORS, [self.data, self.within(SENSORS, "34c2e3bd", write=self._configure)]),
            Service(SCHEMES, [self.within(SCHEMES, "caa25cb8", read=lambda: everything)]),
            Service(IDENTITY, [self.within(IDENTITY, "45622511", read=lambda: b"OpenEarable")]),
        ]

    def batch_size(self, sensor):
        return 1

    def packet(self, sensor, records):
        payload = self.encode(sensor, records[0].values)
        device_ms = records[0].device_us // 1000 % 2**32
        return struct.pack("<BBI", sensor, len(payload), device_ms) + payload

    def _configure(self, value):
        if len(value) == 9 and value[0] in self.schemes:
            self.set_rate(*struct.unpack_from("<Bf", value))


class VirtualOpenEarable2(OpenEarable):
    def __init__(
        self,
        name="OpenEarable-2C3D",
        firmware="2.2.3",
        clock_error=0.0,
        lose=lambda sensor, k: False,
        boot_s=100.0,
        interval_s=0.03,
    ):
        super().__init__(name, clock_error, lose, boot_s, interval_s)
        self.firmware = firmware
        self.version = tuple(map(int, firmware.split(".")))
        self.schemes = schemes.generation_2(self.version)
        self.status = {sensor: (scheme.default_index, 0) for sensor, scheme in self.schemes.items()}
        self.prefix = b"sensor_log_"
        self._scheme = b""
        self._step_us = 12345

    def services(self):
        make, services = self.within, super().services()
        self._status = make(SENSORS, "34c2e3bf", read=self._triples, push="NOTIFY")
        self._reply = make(SCHEMES, "caa25cbb", read=lambda: self._scheme, push="NOTIFY")
        self._trip = make(TIME_SYNC, "2e04cbf9", write=self._round_trip, push="NOTIFY")
        config = make(SENSORS, "34c2e3be", write=self._configure)
        prefix = make(SENSORS, "34c2e3c0", read=lambda: self.prefix, write=self._set_prefix)
        ids = make(SCHEMES, "caa25cb9", read=lambda: bytes([len(self.schemes), *self.schemes]))
        identity = [
            make(IDENTITY, "45622511", read=lambda: b"0x1F2E2C3D\0"),
            make(IDENTITY, "45622512", read=lambda: b"2.0.1\0"),
            make(IDENTITY, "45622513", read=lambda: self.firmware.encode() + b"\0"),
        ]
        services += [
            Service(SENSORS, [self.data, config, self._status, prefix]),
            Service(SCHEMES, [ids, make(SCHEMES, "caa25cba", write=self._describe), self._reply]),
            Service(IDENTITY, identity),
        ]
        if self.version >= (2, 2, 2):
            offset = make(TIME_SYNC, "2e04cbf8", write=self._add_offset)
            services.append(Service(TIME_SYNC, [offset, self._trip]))
        return services

    def batch_size(self, sensor):
        if 1e6 / self.rates_hz[sensor] > 0xFFFF:
            return 1
        if sensor == BONE and self.version >= (2, 1, 1):
            return 6
        return 2 if sensor == PPG and self.version >= (2, 2, 0) else 1

    def packet(self, sensor, records):
        payload = b"".join(self.encode(sensor, record.values) for record in records)
        if sensor in (PPG, BONE) and self.version >= (2, 2, 0):
            # A lone sample carries whatever step was sent last.
            if len(records) > 1:
                self._step_us = round(1e6 / self.rates_hz[sensor])
            payload += struct.pack("<H", self._step_us)
        return struct.pack("<BBQ", sensor, len(payload), records[0].device_us % 2**64) + payload

    def _triples(self):
        return b"".join(bytes([sensor, *state]) for sensor, state in self.status.items())

    def _configure(self, value):
        if len(value) != 3 or value[0] not in self.schemes:
            return
        sensor, index, mask = value
        scheme = self.schemes[sensor]
        streams = mask & scheme.options & STREAM
        if index >= len(scheme.rates_hz) or (streams and index > scheme.highest_ble_index):
            return
        self.status[sensor] = index, mask & scheme.options
        self.set_rate(sensor, scheme.rates_hz[index] if streams else 0)
        self.queue(self._status, self._triples(), now_s())

    def _set_prefix(self, value):
        if len(value) <= 63:
            self.prefix = value

    def _describe(self, value):
        if len(value) == 1 and value[0] in self.schemes:
            self._scheme = self.schemes[value[0]].encode(value[0])
            self.queue(self._reply, self._scheme, now_s())

    def _round_trip(self, value):
        if len(value) == SYNC_PACKET.size and value[:2] == b"\x01\x00":
            _, _, sequence, sent_us, _, _ = SYNC_PACKET.unpack(value)
            received_us = self.device_us(now_s()) % 2**64
            reply = SYNC_PACKET.pack(1, 1, sequence, sent_us, received_us, received_us + 30)
            self.queue(self._trip, reply, now_s())

    def _add_offset(self, value):
        if len(value) == 8:
            self.offset_us += int.from_bytes(value, "little", signed=True)
