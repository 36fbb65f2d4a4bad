"""An OpenEarable's own description of its sensors."""

import struct
from dataclasses import dataclass
from typing import Any

from collectors.devices.packet_types import PacketError

_TYPES = "bBhHiIfd"  # as `struct` spells them
_CAN_STREAM, _HAS_RATES = 0x01, 0x10


@dataclass(frozen=True)
class Component:
    type: str
    group: str
    name: str
    unit: str  # often wrong, and never used for scaling


@dataclass(frozen=True)
class Scheme:
    """One sensor's description. Version 1 gives only the first three fields."""

    id: int
    name: str
    components: tuple[Component, ...]
    can_stream: bool = True
    rates_hz: tuple[float, ...] = ()
    default_index: int = 0
    highest_streamed_index: int = 0


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(f"<{layout}", self._data, self._position)
        except struct.error:
            raise PacketError("its description of its sensors is cut short") from None
        self._position += struct.calcsize(f"<{layout}")
        return values

    def byte(self) -> int:
        return int(self.take("B")[0])

    def text(self) -> str:
        return str(self.take(f"{self.byte()}s")[0].decode(errors="replace"))

    def component(self) -> Component:
        if (code := self.byte()) >= len(_TYPES):
            raise PacketError(f"its description of its sensors has the unknown type {code}")
        return Component(_TYPES[code], self.text(), self.text(), self.text())

    def scheme(self) -> Scheme:
        return Scheme(self.byte(), self.text(), tuple(self.component() for _ in range(self.byte())))


def decode_schemes_v1(data: bytes) -> tuple[Scheme, ...]:
    reader = _Reader(data)
    return tuple(reader.scheme() for _ in range(reader.byte()))


def decode_ids(data: bytes) -> tuple[int, ...]:
    reader = _Reader(data)
    return reader.take(f"{reader.byte()}B")


def decode_scheme_v2(data: bytes) -> Scheme:
    reader = _Reader(data)
    head, options = reader.scheme(), reader.byte()
    count, default, highest = reader.take("3B") if options & _HAS_RATES else (0, 0, 0)
    rates_hz = tuple(float(f"{rate:.6g}") for rate in reader.take(f"{count}f"))
    streams = bool(options & _CAN_STREAM)
    return Scheme(head.id, head.name, head.components, streams, rates_hz, default, highest)
