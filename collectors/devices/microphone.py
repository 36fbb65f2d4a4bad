"""A microphone that the system offers: an earbud's own, or a wired in-ear one."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from types import ModuleType
from typing import Any

import numpy as np

from collectors.devices.interface import DeviceError, DeviceSpec, DiscoveredDevice, Listener
from collectors.devices.packet_types import Batch, PacketError, Sensor, Setup, StreamLayout, Timing
from ingest.errors import InputError
from ingest.stream_kinds import Kind

NAME = "mic"
AFTER_GAP = 1  # the channel of a block before which the system dropped sound
BLOCK_S = 0.05


def describe(rate_hz: int, channels: int, side: str) -> Setup:
    return Setup(
        NAME,
        Timing.FRAMES,
        (Sensor(0, "audio", rate_hz, (StreamLayout(Kind.AUDIO, channels),)),),
        side,
    )


def decode(setup: Setup, channel: int, block: bytes) -> tuple[Batch, ...]:
    if not block or len(block) % (4 * setup.sensors[0].width):
        raise PacketError("a block of sound is cut short")
    return (Batch(0, np.frombuffer(block, "<f4"), after_gap=channel == AFTER_GAP),)


def _sounddevice() -> ModuleType:
    try:
        import sounddevice
    except Exception as error:  # OSError without the library, and its own class if it cannot start
        raise DeviceError(
            f"Microphones need PortAudio ({error}). Install it: `sudo apt install libportaudio2` "
            "on Debian and Ubuntu, or `sudo dnf install portaudio` on Fedora."
        ) from None
    module: ModuleType = sounddevice
    return module


def _inputs() -> list[dict[str, Any]]:
    return [each for each in _sounddevice().query_devices() if each["max_input_channels"]]


def list_microphones() -> list[DiscoveredDevice]:
    return [DiscoveredDevice(f"{NAME}:{each['name']}", "microphone") for each in _inputs()]


class Microphone:
    """`mic` is the system's default, and `mic:TEXT` the one with that text in its name."""

    def __init__(self, choice: DeviceSpec) -> None:
        choice.allow("rate", "channels")
        self.name, self._choice = choice.name, choice

    def _find(self) -> dict[str, Any]:
        inputs, wanted = _inputs(), self.name.partition(":")[2].strip().casefold()
        if wanted:
            found = [each for each in inputs if wanted in each["name"].casefold()]
            found = [each for each in found if wanted == each["name"].casefold()] or found
        else:
            found = [each for each in inputs if each["index"] == _sounddevice().default.device[0]]
        names = ", ".join(f"{NAME}:{each['name']}" for each in found or inputs) or "none"
        if len(found) > 1:
            raise InputError(f"{self.name} could be {names}. Give more of the name.")
        if not found:
            raise DeviceError(
                f"{self.name} was not found. Plug it in, or pair it in the system's settings. "
                f"Microphones here: {names}."
            )
        return found[0]

    @asynccontextmanager
    async def sampling(self, listener: Listener) -> AsyncIterator[asyncio.Event]:
        sounddevice, device = _sounddevice(), self._find()
        rate_hz = self._choice.whole("rate", 1000, 384_000, round(device["default_samplerate"]))
        channels = self._choice.whole("channels", 1, device["max_input_channels"], 1)
        loop, lost = asyncio.get_running_loop(), asyncio.Event()

        def on_block(block: Any, frames: int, times: Any, status: Any) -> None:
            # The system may know how long ago the block began. Some give no figure, or a wild one.
            latency_s = times.currentTime - times.inputBufferAdcTime - frames / rate_hz
            arrival_s = listener.now_s() - (latency_s if 0 < latency_s < 1 else 0)
            channel = AFTER_GAP if status.input_overflow else 0
            loop.call_soon_threadsafe(listener.packet, channel, bytes(block), arrival_s)

        stream = None
        try:
            stream = sounddevice.RawInputStream(
                rate_hz,
                round(rate_hz * BLOCK_S),
                device["index"],
                channels,
                "float32",
                latency="high",
                callback=on_block,
                finished_callback=lambda: loop.call_soon_threadsafe(lost.set),
            )
            listener.started(describe(rate_hz, channels, self._choice.side))
            stream.start()
            yield lost
        except sounddevice.PortAudioError as error:
            raise DeviceError(
                f"{self.name} cannot record {channels} channels at {rate_hz} Hz ({error.args[0]}). "
                "Close any other app that uses it, or give another rate=."
            ) from None
        finally:
            if stream is not None:
                with suppress(sounddevice.PortAudioError):
                    stream.close()
                await asyncio.sleep(0)  # lets in the blocks that are already queued
