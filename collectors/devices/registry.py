"""Every kind of device, and how to find one by the name that the user gives."""

from dataclasses import dataclass

from collectors.devices import microphone, simulated
from collectors.devices.bluetooth import BluetoothAdapter, BluetoothDevice
from collectors.devices.esense import driver as esense
from collectors.devices.interface import Device, DeviceError, DeviceSpec, DiscoveredDevice
from collectors.devices.openearable import driver as openearable
from collectors.devices.packet_types import Decoder
from collectors.devices.vitals import driver as vitals

# The standard services come last, since an earbud may offer them beside its own.
DRIVERS = (esense.DRIVER, *openearable.DRIVERS, vitals.DRIVER)
DECODERS: dict[str, Decoder] = {driver.name: driver.decode for driver in DRIVERS} | {
    microphone.NAME: microphone.decode
}
_SIMULATED = {
    simulated.EARBUD: simulated.simulated_earbud,
    simulated.MICROPHONE: simulated.simulated_microphone,
}


@dataclass(frozen=True)
class Scan:
    devices: tuple[DiscoveredDevice, ...]
    unavailable: tuple[str, ...]  # why Bluetooth or sound could not be searched, and the remedy


def is_simulated(choice: DeviceSpec) -> bool:
    return choice.name.casefold() in _SIMULATED


def make_device(
    choice: DeviceSpec, radio: BluetoothAdapter, wearer: simulated.SignalSource
) -> Device:
    if is_simulated(choice):
        return _SIMULATED[choice.name.casefold()](choice, wearer)
    if choice.name.partition(":")[0].casefold() == microphone.NAME:
        return microphone.Microphone(choice)
    return BluetoothDevice(choice, radio)


async def scan(radio: BluetoothAdapter, seconds: float) -> Scan:
    """List Bluetooth devices, nearest first, then microphones, then the simulated devices."""
    devices: list[DiscoveredDevice] = []
    unavailable = []
    try:
        known = (found for _, found in (await radio.scan(seconds)).values() if found.kind)
        devices += sorted(known, key=lambda found: -(found.signal_dbm or -200))
    except DeviceError as error:
        unavailable.append(str(error))
    try:
        devices += microphone.list_microphones()
    except DeviceError as error:
        unavailable.append(str(error))
    return Scan(
        (*devices, *(DiscoveredDevice(name, "simulated") for name in _SIMULATED)),
        tuple(unavailable),
    )
