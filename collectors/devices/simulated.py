"""Devices that need no hardware. They send the packets of an eSense and of a microphone."""

import asyncio
import random
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from itertools import count

import numpy as np

from collectors.devices import microphone
from collectors.devices.esense import driver, packets
from collectors.devices.interface import DeviceSpec, Listener
from collectors.devices.packet_types import Setup
from ingest.sample_rates import Floats

EARBUD, MICROPHONE = "simulated", "simulated-mic"
_INTERVAL_S = 0.03


@dataclass(frozen=True)
class SignalSource:
    """Signal sources. Given a rate, each makes rows in standard units, which play in a loop."""

    motion: Callable[[float], Floats]  # acceleration, then rotation
    sound: Callable[[float], Floats]


@dataclass(frozen=True)
class SimulatedDevice:
    name: str
    setup: Setup
    packets_per_s: float
    packet: Callable[[int], bytes | None]  # by its number. None: it is lost

    @asynccontextmanager
    async def sampling(self, listener: Listener) -> AsyncIterator[asyncio.Event]:
        listener.started(self.setup)
        sending = asyncio.create_task(self._send(listener))
        try:
            yield asyncio.Event()
        finally:
            sending.cancel()

    async def _send(self, listener: Listener) -> None:
        start_s = listener.now_s()
        for number in count():
            while listener.now_s() - start_s < (number + 1) / self.packets_per_s:
                await asyncio.sleep(_INTERVAL_S)
            if (packet := self.packet(number)) is not None:
                listener.packet(0, packet)


def simulated_earbud(choice: DeviceSpec, wearer: SignalSource) -> SimulatedDevice:
    loss = choice.number("loss", 0, 0.5, 0)
    options = {key: value for key, value in choice.options.items() if key != "loss"}
    config, rate_hz = driver.requested_config(DeviceSpec(choice.name, options))
    setup = packets.describe(config, rate_hz, choice.side)
    factors = np.repeat([part.factor for part in setup.sensors[0].parts], 3)
    rows = np.round(wearer.motion(rate_hz) / factors).clip(-32768, 32767).astype(np.int16)
    rng = random.Random()

    def packet(number: int) -> bytes | None:
        row = rows[number % len(rows)].tolist()
        imu = packets.Imu(number % 256, gyro=row[3:], acc=row[:3])
        return packets.encode_imu(imu) if rng.random() >= loss else None

    return SimulatedDevice(choice.name, setup, rate_hz, packet)


def simulated_microphone(choice: DeviceSpec, wearer: SignalSource) -> SimulatedDevice:
    choice.allow("rate")
    rate_hz = choice.whole("rate", 1000, 48_000, 16_000)
    sound, frames = wearer.sound(rate_hz).astype("<f4"), round(rate_hz * microphone.BLOCK_S)

    def packet(number: int) -> bytes:
        rows = np.arange(number * frames, (number + 1) * frames) % len(sound)
        return sound[rows].tobytes()

    setup = microphone.describe(rate_hz, sound.shape[1], choice.side)
    return SimulatedDevice(choice.name, setup, rate_hz / frames, packet)
