"""Starts and stops an eSense."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from bleak import BleakClient
from bleak.uuids import normalize_uuid_16

from collectors.devices import gatt
from collectors.devices.esense import packets
from collectors.devices.interface import DeviceSpec, Listener
from collectors.devices.packet_types import PacketError

SERVICE, COMMAND, IMU, BUTTON, BATTERY, CONFIG = map(
    normalize_uuid_16, (0xFF06, 0xFF07, 0xFF08, 0xFF09, 0xFF0A, 0xFF0E)
)
# The shortest that it allows. A long interval delivers samples late, in bursts.
_INTERVALS = packets.encode_intervals(advertising_ms=(100, 200), connection_ms=(20, 40))
_LOW_PASSES_HZ = (5, 10, 20, 41, 92, 184)


def requested_config(choice: DeviceSpec) -> tuple[packets.Config, int]:
    """Parse the configuration and rate. By default, the filters pass what that rate can hold."""
    choice.allow("rate", "acc", "gyro", "low-pass")
    rate_hz = choice.whole("rate", 1, 100, 50)
    fitting_hz = max((hz for hz in _LOW_PASSES_HZ if hz <= rate_hz / 2), default=5)
    low_pass = choice.one_of("low-pass", (*_LOW_PASSES_HZ, "off"), fitting_hz)
    low_pass_hz = None if low_pass == "off" else int(low_pass)
    acc_g = int(choice.one_of("acc", packets.COUNTS_PER_G, 4))
    gyro_deg_s = int(choice.one_of("gyro", packets.COUNTS_PER_DEG_S, 500))
    return packets.Config(acc_g, gyro_deg_s, low_pass_hz, low_pass_hz), rate_hz


@asynccontextmanager
async def sampling(
    client: BleakClient, choice: DeviceSpec, listener: Listener
) -> AsyncIterator[None]:
    asked, rate_hz = requested_config(choice)
    # It may still be sampling from a link that dropped, with other ranges and another index.
    await gatt.write(client, COMMAND, packets.encode_sampling(0))
    await gatt.write(client, COMMAND, _INTERVALS)
    await gatt.write(client, CONFIG, packets.encode_config(asked))
    config = packets.decode_config(await gatt.read(client, CONFIG))
    if config != asked:
        listener.note(
            f"it kept its own settings, ±{config.acc_range_g} g and ±{config.gyro_range_deg_s} "
            "°/s. Samples are scaled by those."
        )

    def pressed(frame: bytes) -> None:
        with suppress(PacketError):
            if packets.decode_button(frame):
                listener.button()

    listener.started(packets.describe(config, rate_hz, choice.side))
    await gatt.subscribe(client, BUTTON, pressed)
    await gatt.subscribe(client, IMU, lambda packet: listener.packet(0, packet))
    try:
        await gatt.write(client, COMMAND, packets.encode_sampling(rate_hz))
        yield
    finally:
        if client.is_connected:
            await gatt.write(client, COMMAND, packets.encode_sampling(0))


async def battery(client: BleakClient) -> str:
    return f"{packets.decode_battery_v(await gatt.read(client, BATTERY)):.2f} V"


DRIVER = gatt.Driver(
    packets.NAME, ("esense",), (SERVICE,), (IMU,), sampling, packets.decode, battery
)
