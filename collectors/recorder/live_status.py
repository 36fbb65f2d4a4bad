"""Live status of one device: state, rate and loss. An episode's figures come from its journal."""

from collections import deque
from enum import StrEnum

import numpy as np

from collectors.devices.packet_types import Batch, PacketError, Setup, Timing
from collectors.devices.registry import DECODERS
from collectors.recorder.packet_timing import index_step
from ingest.stream_kinds import Kind

_RATE_WINDOW_S = 3.0
_POINT_S = 0.125
_POINTS = 24


class State(StrEnum):
    CONNECTING = "connecting"
    RECORDING = "recording"
    RECONNECTING = "reconnecting"
    STOPPED = "stopped"


class Monitor:
    """Live statistics of a device's first sensor."""

    def __init__(self) -> None:
        self.state = State.CONNECTING
        self.setup: Setup | None = None
        self.battery = ""
        self.fault = ""  # what was wrong with the latest packet that could not be read
        self.heard_s: float | None = None  # when this connection last gave one that could
        self.samples = self.lost = 0
        self.signal: deque[float] = deque(maxlen=_POINTS)
        self._point = 0
        self._recent: deque[tuple[float, int]] = deque()
        self._last: tuple[Batch, int] | None = None

    def started(self, setup: Setup) -> None:
        self.setup, self.heard_s, self._last = setup, None, None
        self._recent.clear()

    def packet(self, channel: int, payload: bytes, arrival_s: float) -> None:
        assert self.setup is not None
        try:
            batches = DECODERS[self.setup.driver](self.setup, channel, payload)
        except PacketError as error:
            self.fault = str(error)
            return
        for batch in batches:
            self.heard_s = arrival_s
            if batch.sensor == self.setup.sensors[0].id:
                self._count(self.setup, batch, arrival_s)

    @property
    def loss(self) -> float | None:
        """The share of samples lost. None where the packets cannot show it."""
        if self.setup is None or self.setup.timing not in (Timing.INDEX, Timing.DEVICE):
            return None
        return self.lost / max(1, self.lost + self.samples)

    def rate_hz(self, now_s: float) -> float:
        if not self._recent or now_s - self._recent[-1][0] > _RATE_WINDOW_S:
            return 0.0
        (first_s, before), (last_s, after) = self._recent[0], self._recent[-1]
        return (after - before) / (last_s - first_s) if last_s - first_s > 0.5 else 0.0

    def _count(self, setup: Setup, batch: Batch, arrival_s: float) -> None:
        sensor = setup.sensors[0]
        count = len(batch.values) // sensor.width
        if self._last and setup.timing is Timing.INDEX:
            self.lost += index_step(self._last[0].tick, batch.tick) - 1
        elif self._last and setup.timing is Timing.DEVICE:
            due = (batch.tick - self._last[0].tick) * sensor.rate_hz
            self.lost += max(0, round(due) - self._last[1])
        self._last = batch, count
        self.samples += count
        self._recent.append((arrival_s, self.samples))
        while len(self._recent) > 2 and self._recent[0][0] < arrival_s - _RATE_WINDOW_S:
            self._recent.popleft()
        if (point := int(arrival_s / _POINT_S)) != self._point:
            part = sensor.parts[0]
            values = np.asarray(batch.values, np.float64)
            size = (
                values.std() if part.kind is Kind.AUDIO else np.hypot.reduce(values[: part.width])
            )
            self._point = point
            self.signal.append(float(size) * part.factor)
