"""Starts and stops an OpenEarable. The two generations share a service, and little else."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress

from bleak import BleakClient

from collectors.devices import gatt
from collectors.devices.interface import DeviceError, DeviceSpec, Listener
from collectors.devices.openearable import packets, sensor_schemes
from collectors.devices.openearable.packets import CARD, NAMES, STREAM, SensorState
from collectors.devices.packet_types import PacketError, Setup, Timing
from ingest.errors import InputError

SERVICE, DATA, CONFIG_V1, CONFIG_V2, STATUS = (
    f"34c2e3{end}-34aa-11eb-adc1-0242ac120002" for end in ("bb", "bc", "bd", "be", "bf")
)
SCHEMES_V1, IDS, SCHEME_REQUEST, SCHEME_REPLY = (
    f"caa25c{end}-7e1b-44f2-adc9-e8c06c9ced43" for end in ("b8", "b9", "ba", "bb")
)
OFFSET, ROUND_TRIP = (f"2e04cb{end}-939d-4be5-823e-271838b75259" for end in ("f8", "f9"))
BUTTON = "29c10f38-4773-11ee-be56-0242ac120002"
FIRMWARE = "45622513-6468-465a-b141-0b9b0f96b468"
_ROUND_TRIPS = 7
_TRIES, _PAUSE_S = 20, 0.05  # the firmware acts on a write a moment after it has answered it


def _chosen_sensors(choice: DeviceSpec, present: Collection[int]) -> dict[int, str]:
    """Map each sensor to record (by default, the IMU) to the setting that may give its rate."""
    names = {number: name for number, name in NAMES.items() if number in present}
    choice.allow("rate", *names.values())
    keys = {n: name for n, name in names.items() if name in choice.options}
    if "rate" in choice.options or not keys:
        if 0 not in names:
            raise InputError(f"{choice.name} has no IMU. Choose from: {', '.join(names.values())}.")
        keys = {0: "rate"} | keys
    return keys


def _rate_hz(choice: DeviceSpec, key: str, highest_hz: float, default_hz: float) -> float:
    on = choice.options.get(key) == "on"
    return default_hz if on else choice.number(key, 0.001, highest_hz, default_hz)


async def _listen(client: BleakClient, listener: Listener, setup: Setup) -> None:
    listener.started(setup)
    if gatt.has(client, BUTTON):
        await gatt.subscribe(client, BUTTON, lambda d: listener.button() if d == b"\1" else None)
    await gatt.subscribe(client, DATA, lambda packet: listener.packet(0, packet))


@asynccontextmanager
async def sampling_v1(
    client: BleakClient, choice: DeviceSpec, listener: Listener
) -> AsyncIterator[None]:
    described = sensor_schemes.decode_schemes_v1(await gatt.read(client, SCHEMES_V1))
    present = {scheme.id: scheme for scheme in described if scheme.id in (0, 1)}
    keys = _chosen_sensors(choice, present)
    highest_hz = 50 if len(keys) == 1 else 30
    sensors = tuple(
        packets.describe(present[number], _rate_hz(choice, key, highest_hz, highest_hz))
        for number, key in keys.items()
    )

    async def stop() -> None:
        for number in present:
            await gatt.write(client, CONFIG_V1, packets.encode_config_v1(number, 0))

    await stop()
    await _listen(client, listener, Setup(packets.VERSION_1, Timing.DEVICE, sensors, choice.side))
    try:
        for sensor in sensors:
            await gatt.write(client, CONFIG_V1, packets.encode_config_v1(sensor.id, sensor.rate_hz))
        yield
    finally:
        if client.is_connected:
            await stop()


@asynccontextmanager
async def sampling_v2(
    client: BleakClient, choice: DeviceSpec, listener: Listener
) -> AsyncIterator[None]:
    ids = sensor_schemes.decode_ids(await gatt.read(client, IDS))
    described = [await _scheme(client, number) for number in ids if number in NAMES]
    present = {s.id: s for s in described if s.can_stream and s.rates_hz}
    indices = {
        n: _rate_index(choice, k, present[n]) for n, k in _chosen_sensors(choice, present).items()
    }
    sensors = tuple(
        packets.describe(present[n], present[n].rates_hz[i]) for n, i in indices.items()
    )
    await _stop_streams(client)  # a disconnect leaves them running
    synced = gatt.has(client, ROUND_TRIP) and await _set_clock(client, listener)
    settings = {}
    if gatt.has(client, FIRMWARE):
        settings["firmware"] = (await gatt.read(client, FIRMWARE)).strip(b"\0").decode("latin-1")
    before = await _status(client)
    setup = Setup(packets.VERSION_2, Timing.DEVICE, sensors, choice.side, synced, settings)
    await _listen(client, listener, setup)
    try:
        for number, index in indices.items():
            on_card = before[number].mask & CARD if number in before else 0
            await _configure(client, SensorState(number, index, STREAM | on_card))
        yield
    finally:
        if client.is_connected:
            await _stop_streams(client)


async def _scheme(client: BleakClient, number: int) -> sensor_schemes.Scheme:
    await gatt.write(client, SCHEME_REQUEST, bytes([number]))
    for _ in range(_TRIES):
        if (reply := await gatt.read(client, SCHEME_REPLY))[:1] == bytes([number]):
            return sensor_schemes.decode_scheme_v2(reply)
        await asyncio.sleep(_PAUSE_S)
    raise PacketError(f"it does not describe its sensor {NAMES[number]}")


def _rate_index(choice: DeviceSpec, key: str, scheme: sensor_schemes.Scheme) -> int:
    rates_hz = scheme.rates_hz[: scheme.highest_streamed_index + 1]
    default_hz = rates_hz[min(scheme.default_index, len(rates_hz) - 1)]
    if scheme.id == 0 and 50 in rates_hz:
        default_hz = 50
    rate_hz = _rate_hz(choice, key, 1e6, default_hz)
    nearest_hz = min(rates_hz, key=lambda each: abs(each - rate_hz))
    if abs(nearest_hz / rate_hz - 1) > 0.05:
        listed = ", ".join(f"{each:g}" for each in sorted(rates_hz))
        raise choice.fault(key, f"one of the rates that Bluetooth can carry: {listed}")
    return rates_hz.index(nearest_hz)


async def _status(client: BleakClient) -> dict[int, SensorState]:
    return packets.decode_status(await gatt.read(client, STATUS))


async def _configure(client: BleakClient, state: SensorState) -> None:
    """Configure a sensor, and poll its status: the firmware silently ignores bad requests."""
    await gatt.write(client, CONFIG_V2, packets.encode_config_v2(state))
    for _ in range(_TRIES):
        now = (await _status(client)).get(state.sensor)
        if now == state or not (state.mask or (now and now.mask)):
            return
        await asyncio.sleep(_PAUSE_S)
    name = NAMES.get(state.sensor, state.sensor)
    raise DeviceError(f"it ignores the settings for its sensor {name}. Switch it off and on")


async def _stop_streams(client: BleakClient) -> None:
    """Stop streaming over Bluetooth. Recording to the device's own card goes on."""
    for state in (await _status(client)).values():
        if state.mask & STREAM:
            await _configure(client, state._replace(mask=state.mask & CARD))


async def _set_clock(client: BleakClient, listener: Listener) -> bool:
    """Set the device's clock. Call this before sampling starts, since its time jumps."""
    arrivals: asyncio.Queue[tuple[bytes, int]] = asyncio.Queue()

    def now_us() -> int:
        return round(listener.now_s() * 1e6)

    await gatt.subscribe(client, ROUND_TRIP, lambda data: arrivals.put_nowait((data, now_us())))
    replies = []
    for sequence in range(1, _ROUND_TRIPS + 1):
        await gatt.write(client, ROUND_TRIP, packets.encode_sync_request(sequence, now_us()))
        with suppress(TimeoutError, PacketError):
            data, arrived_us = await asyncio.wait_for(arrivals.get(), 0.5)
            replies.append((packets.decode_sync_reply(data), arrived_us))
    if len(replies) <= _ROUND_TRIPS // 2:
        listener.note("its clock could not be set. Sample times follow the packets' arrival.")
        return False
    await gatt.write(client, OFFSET, packets.encode_offset(replies))
    return True


DRIVERS = tuple(
    gatt.Driver(name, ("openearable",), (SERVICE,), (config,), sampling, packets.decode)
    for name, config, sampling in (
        (packets.VERSION_2, CONFIG_V2, sampling_v2),
        (packets.VERSION_1, CONFIG_V1, sampling_v1),
    )
)
