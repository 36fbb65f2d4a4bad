"""What the recorder asks of a device, and what a device tells it."""

import asyncio
from collections.abc import Collection, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Protocol, Self

from collectors.devices.packet_types import Setup
from ingest.errors import InputError, quoted


class DeviceError(OSError):
    """A device, or the adapter or library that reaches it, cannot be used just now."""


class Listener(Protocol):
    """Receives a device's packets and events. Only `now_s` may be called from another thread."""

    def now_s(self) -> float:
        """Return the recording's clock, in seconds from the Unix epoch."""

    def started(self, setup: Setup) -> None:
        """Receive a connection's setup, once and before its first packet."""

    def packet(self, channel: int, payload: bytes, arrival_s: float | None = None) -> None: ...

    def battery(self, text: str) -> None: ...

    def button(self) -> None: ...

    def note(self, text: str) -> None: ...


class Device(Protocol):
    @property
    def name(self) -> str: ...

    def sampling(self, listener: Listener) -> AbstractAsyncContextManager[asyncio.Event]:
        """Connect and sample until the block ends. The event is set if the link is lost."""


@dataclass(frozen=True)
class DeviceSpec:
    """A device as the user names it: `eSense-0332,side=left,rate=100`."""

    name: str
    options: Mapping[str, str]

    @classmethod
    def parse(cls, text: str) -> Self:
        first, *rest = text.split(",")
        names, options = [first], {}
        for piece in rest:
            key, equals, value = piece.partition("=")
            if equals:
                options[key.strip().casefold()] = value.strip().casefold()
            elif options:
                raise InputError(f"--device {text}: write {quoted(piece)} as setting=value.")
            else:
                names.append(piece)  # a sound card's name may hold a comma
        if not first.strip():
            raise InputError("--device needs a name. `earshare scan` lists them.")
        choice = cls(",".join(names).strip(), options)
        choice.one_of("side", ("left", "right"), "")
        return choice

    @property
    def side(self) -> str:
        return self.options.get("side", "")

    def allow(self, *keys: str) -> None:
        for key in self.options.keys() - {"side", *keys}:
            known = ", ".join(("side", *keys))
            raise InputError(f"{self.name} has no setting {quoted(key)}. It has: {known}.")

    def one_of(self, key: str, allowed: Collection[object], default: object) -> str:
        value = self.options.get(key)
        if value is not None and value not in map(str, allowed):
            raise self.fault(key, f"one of: {', '.join(map(str, allowed))}")
        return str(default) if value is None else value

    def number(self, key: str, low: float, high: float, default: float) -> float:
        try:
            if low <= (value := float(self.options.get(key, default))) <= high:
                return value
        except ValueError:
            pass
        raise self.fault(key, f"a number from {low:g} to {high:g}")

    def whole(self, key: str, low: int, high: int, default: int) -> int:
        if (value := self.number(key, low, high, default)) % 1:
            raise self.fault(key, "a whole number")
        return int(value)

    def fault(self, key: str, wanted: str) -> InputError:
        return InputError(f"{self.name}: {key} is {quoted(self.options[key])}. Make it {wanted}.")


@dataclass(frozen=True)
class DiscoveredDevice:
    """A device that a scan saw. `device` is what to give to `--device`."""

    device: str
    kind: str
    address: str = ""
    signal_dbm: int | None = None
