"""The types that describe decoded packets. Journals store each setup, so only add fields."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ingest.stream_kinds import Kind


class PacketError(ValueError):
    """Bytes from a device are not what its protocol describes."""


class Timing(StrEnum):
    """How a packet tells when its samples were taken."""

    INDEX = "index"  # by a one-byte count of samples
    DEVICE = "device"  # by the device's own clock
    FRAMES = "frames"  # by following the packet before it
    ARRIVAL = "arrival"  # not at all


@dataclass(frozen=True)
class StreamLayout:
    """Columns of a sensor that become one stream. `value * factor` is in the standard unit."""

    kind: Kind | None  # None: no standard kind, so the sensor's name and `unit` describe it
    width: int
    factor: float = 1.0
    channels: tuple[str, ...] = ()
    bone_conduction: bool = False
    unit: str = ""


@dataclass(frozen=True)
class Sensor:
    id: int
    name: str
    rate_hz: float  # as asked for. Zero: whenever the device has a reading
    parts: tuple[StreamLayout, ...]

    @property
    def width(self) -> int:
        return sum(part.width for part in self.parts)


@dataclass(frozen=True)
class Setup:
    """All that is needed to read the packets of one connection."""

    driver: str
    timing: Timing
    sensors: tuple[Sensor, ...]
    side: str = ""
    synced: bool = False  # the device's clock was just set to this computer's
    settings: Mapping[str, str] = field(default_factory=dict)  # as the device reported them

    def sensor(self, sensor_id: int) -> Sensor | None:
        return next((sensor for sensor in self.sensors if sensor.id == sensor_id), None)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        def part(fields: dict[str, Any]) -> StreamLayout:
            raw = StreamLayout(**fields)
            return replace(raw, kind=raw.kind and Kind(raw.kind), channels=tuple(raw.channels))

        sensors = (Sensor(**s | {"parts": tuple(map(part, s["parts"]))}) for s in data["sensors"])
        return cls(**{**data, "timing": Timing(data["timing"]), "sensors": tuple(sensors)})


class Batch(NamedTuple):
    """One sensor's samples from one packet, row after row, in the device's own units."""

    sensor: int
    values: Sequence[float] | NDArray[np.float32]
    # The index; or the first sample's time in seconds, on the device's clock or from the arrival.
    tick: float = 0.0
    step_s: float = 0.0  # between samples, where the packet says
    after_gap: bool = False


Decoder = Callable[[Setup, int, bytes], tuple[Batch, ...]]  # the int: which kind of packet it is
