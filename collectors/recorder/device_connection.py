"""Keeps one device sampling for a whole recording session, and reconnects when its link drops."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from collectors.devices.interface import Device, DeviceError
from collectors.devices.packet_types import Setup, Timing
from collectors.recorder.live_status import Monitor, State
from ingest.errors import InputError

SILENCE_TIMEOUT_S = 8.0  # a link can stay up while nothing comes through it
_PAUSE_S = 0.5
_CHECK_S = 0.02


class SessionCallbacks(Protocol):
    """What a device's connection needs from the recording session."""

    now_s: Callable[[], float]
    note: Callable[[str], None]

    def connected(self, channel: "DeviceConnection") -> None: ...

    def received(
        self, channel: "DeviceConnection", kind: int, payload: bytes, at_s: float
    ) -> None: ...

    def button(self) -> None: ...


class DeviceConnection:
    """One device's connection within a recording session. It is the device's `Listener`."""

    def __init__(self, number: int, device: Device, host: SessionCallbacks) -> None:
        self.number, self.device, self._host = number, device, host
        self.connection = 0
        self.monitor = Monitor()
        self.ready = asyncio.Event()

    def now_s(self) -> float:
        return self._host.now_s()

    def started(self, setup: Setup) -> None:
        self.connection += 1
        self.monitor.started(setup)
        self._host.connected(self)

    def packet(self, channel: int, payload: bytes, arrival_s: float | None = None) -> None:
        at_s = self.now_s() if arrival_s is None else arrival_s
        self._host.received(self, channel, payload, at_s)
        self.monitor.packet(channel, payload, at_s)

    def battery(self, text: str) -> None:
        self.monitor.battery = text

    def button(self) -> None:
        self._host.button()

    def note(self, text: str) -> None:
        self._host.note(f"{self.device.name}: {text}")

    async def run(self) -> None:
        """Sample and reconnect until cancelled. Only a first connection's failure is raised."""
        last_cause = ""
        while True:
            try:
                async with self.device.sampling(self) as lost:
                    await self._watch(lost)
                cause = f"{self.device.name}: the link dropped."
            except (DeviceError, InputError) as error:
                if _is_cancelled():  # the link failed as it was being closed
                    self.note("it may still be sampling. Switch it off to save its battery.")
                    raise asyncio.CancelledError from None
                if not self.ready.is_set():
                    raise
                cause = str(error)
            if self.monitor.state is State.RECORDING or cause != last_cause:
                self._host.note(f"{cause} Trying again.")
            self.monitor.state, last_cause = State.RECONNECTING, cause
            await asyncio.sleep(_PAUSE_S)

    async def _watch(self, lost: asyncio.Event) -> None:
        monitor, since_s = self.monitor, self.now_s()
        assert monitor.setup is not None
        fastest_hz = max(sensor.rate_hz for sensor in monitor.setup.sensors)
        # A thermometer sends irregularly, and a barometer may be set to once in 1,000 s.
        steady = monitor.setup.timing is not Timing.ARRIVAL and fastest_hz >= 1
        while not lost.is_set():
            if monitor.state is not State.RECORDING and (monitor.heard_s is not None or not steady):
                if monitor.state is State.RECONNECTING:
                    self.note("connected again. The recording has a gap.")
                monitor.state = State.RECORDING
                self.ready.set()
            if steady and self.now_s() - (monitor.heard_s or since_s) > SILENCE_TIMEOUT_S:
                cause = monitor.fault if monitor.heard_s is None else ""
                raise DeviceError(
                    f"{self.device.name}: {cause or 'it sends nothing. Switch it off and on'}."
                )
            with suppress(TimeoutError):
                async with asyncio.timeout(1.0 if monitor.state is State.RECORDING else _CHECK_S):
                    await lost.wait()


def _is_cancelled() -> bool:
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0
