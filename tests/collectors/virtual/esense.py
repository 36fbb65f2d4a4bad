"""A Nokia eSense earbud. Its battery is in millivolts."""

import math
import struct
from dataclasses import dataclass

from bumble.gatt import GATT_DEVICE_NAME_CHARACTERISTIC, Service

from tests.collectors.virtual.peripheral import Peripheral, now_s

COUNTS_PER_G = (16384, 8192, 4096, 2048)
COUNTS_PER_DEG_S = (131, 65.5, 32.8, 16.4)
SAMPLING, IMU, INTERVALS, CONFIG = 0x53, 0x55, 0x57, 0x59
# The headers of the button, battery and offset values are unknown, so no driver may rely on them.
UNKNOWN = 0xEE


def frame(header, data):
    return bytes([header, (len(data) + sum(data)) % 256, len(data), *data])


def is_frame(value, header, length):
    return len(value) == length + 3 and value == frame(header, value[3:])


def to_counts(values, scale):
    return [max(-32768, min(32767, round(value * scale))) for value in values]


def swaying(k):
    acc_g = (0.2 * math.sin(k / 7), 0.1 * math.cos(k / 11), 1 + 0.05 * math.sin(k / 3))
    return acc_g, (40 * math.sin(k / 5), (k % 401 - 200) / 4, (k % 397 - 198) / 8)


@dataclass
class Taken:
    k: int
    time_s: float
    connection: int
    acc_g: tuple
    gyro_deg_s: tuple
    delivered: bool = False


class VirtualEsense(Peripheral):
    advertised = ("FF06",)

    def __init__(
        self,
        name="eSense-0332",
        signal=swaying,
        clock_error=0.0,
        lose=lambda k: False,
        interval_s=0.03,
        stalls=(),
        repeat=lambda k: False,
        corrupt=lambda k: False,
        accepts_config=True,
        config=b"\x59\x28\x04\x06\x10\x08\x06",
    ):
        super().__init__(name, 3900, interval_s)
        self.signal, self.clock_error, self.stalls = signal, clock_error, stalls
        self.lose, self.repeat, self.corrupt = lose, repeat, corrupt
        self.accepts_config = accepts_config
        self.config = frame(CONFIG, config[-4:])
        self.intervals = frame(INTERVALS, struct.pack(">4H", 1000, 1200, 72, 88))
        self.sampling = False
        self.rate_hz = 0
        self.taken = []
        self._first_start_s = math.inf

    def services(self):
        make = self.characteristic
        self._imu = make("FF08", push="NOTIFY", data=True)
        self._button = make("FF09", push="NOTIFY")
        offsets = struct.pack(">6h", 0, 0, 0, 2048, -1024, 0)
        characteristics = [
            make("FF07", read=self._state, write=self._command),
            self._imu,
            self._button,
            make("FF0A", read=lambda: frame(UNKNOWN, self.battery.to_bytes(2, "big"))),
            make("FF0B", read=lambda: self.intervals),
            make("FF0C", write=self._rename),
            make("FF0D", read=lambda: frame(UNKNOWN, offsets)),
            make("FF0E", read=lambda: self.config, write=self._configure),
        ]
        return [Service("FF06", characteristics)]

    async def press(self):
        await self.click(self._button, frame(UNKNOWN, [1]), frame(UNKNOWN, [0]))

    def stalled(self, time_s):
        since_s = time_s - self._first_start_s
        return any(0 <= since_s - start_s < length_s for start_s, length_s in self.stalls)

    def sample_until(self, time_s):
        while self.sampling:
            taken_s = self._start_s + (self._index + 1) / (self.rate_hz * (1 + self.clock_error))
            if taken_s > time_s:
                return
            self._take(len(self.taken), taken_s)
            self._index += 1

    def _take(self, k, time_s):
        if (motion := self.signal(k)) is None:
            self.sampling = False
            return
        per_g = COUNTS_PER_G[self.config[5] >> 3 & 3]
        per_deg_s = COUNTS_PER_DEG_S[self.config[4] >> 3 & 3]
        acc, gyro = to_counts(motion[0], per_g), to_counts(motion[1], per_deg_s)
        acc_g, gyro_deg_s = tuple(n / per_g for n in acc), tuple(n / per_deg_s for n in gyro)
        self.taken.append(Taken(k, time_s, len(self.subscriptions) - 1, acc_g, gyro_deg_s))
        if self.lose(k):
            return
        packet = bytearray(frame(IMU, struct.pack(">6h", *gyro, *acc)))
        packet.insert(1, self._index % 256)
        if corrupted := self.corrupt(k):
            packet[10] ^= 0x40
        for _ in range(2 if self.repeat(k) else 1):
            self.queue(self._imu, bytes(packet), time_s, () if corrupted else self.taken[-1:])

    def _state(self):
        return frame(SAMPLING, [self.sampling, self.rate_hz])

    def _command(self, value):
        if is_frame(value, INTERVALS, 8):
            self.intervals = value
        elif is_frame(value, SAMPLING, 2) and value[3] == 0:
            self.sampling, self.rate_hz = False, 0
        elif is_frame(value, SAMPLING, 2) and value[3] == 1 and 1 <= value[4] <= 100:
            self.sampling, self.rate_hz = True, value[4]
            self._start_s, self._index = now_s(), 0
            self._first_start_s = min(self._first_start_s, self._start_s)

    def _configure(self, value):
        if self.accepts_config and is_frame(value, CONFIG, 4):
            self.config = value

    def _rename(self, value):
        if 1 <= len(value) <= 22 and value.isascii():
            self.name = value.decode()
            for attribute in self.radio.gatt_server.attributes:
                if attribute.type == GATT_DEVICE_NAME_CHARACTERISTIC:
                    attribute.value = value
