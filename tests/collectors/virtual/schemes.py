"""The sensors that OpenEarables say they have, wrong units included, and what they measure."""

import math
import struct
from dataclasses import dataclass

TYPES = "bBhHiIfd"
STREAM, SD, RATES_FOLLOW = 1, 2, 0x10
IMU, PRESSURE, MICROPHONE, PPG, SKIN, BONE = 0, 1, 2, 4, 6, 7


def text(value):
    return bytes([len(value.encode())]) + value.encode()


@dataclass(frozen=True)
class Scheme:
    name: str
    type: str
    groups: tuple
    rates_hz: tuple = ()
    default_index: int = 0
    highest_ble_index: int = 0
    options: int = STREAM | SD

    def encode(self, sensor):
        components = [
            bytes([TYPES.index(self.type)]) + text(group) + text(name) + text(unit)
            for group, names, unit in self.groups
            for name in names.split()
        ]
        data = bytes([sensor]) + text(self.name) + bytes([len(components)]) + b"".join(components)
        if count := len(self.rates_hz):
            options = self.options | RATES_FOLLOW, count, self.default_index, self.highest_ble_index
            data += struct.pack(f"<4B{count}f", *options, *self.rates_hz)
        return data


GENERATION_1 = {
    IMU: Scheme(
        "ACC_GYRO_MAG",
        "f",
        (("ACC", "X Y Z", "g"), ("GYRO", "X Y Z", "dps"), ("MAG", "X Y Z", "uT")),
    ),
    PRESSURE: Scheme(
        "PRESSURE_TEMP", "f", (("TEMP", "Temperature", "°C"), ("BARO", "Pressure", "kPa"))
    ),
}


def generation_2(version):
    motion = (
        ("ACCELEROMETER", "X Y Z", "m/s^2"),
        ("GYROSCOPE", "X Y Z", "dps"),
        ("MAGNETOMETER", "X Y Z", "uT"),
    )
    air = (("TEMPERATURE_SENSOR", "Temperature", "°C"), ("BAROMETER", "Pressure", "kPa"))
    air_hz = (0.001, 0.003, 0.006, 0.01, 0.02, 0.05, 0.1, 0.2, 0.39, 0.78, 1.5, 3.1)
    sound = (("MICROPHONE", "INNER OUTER", "ADC"),)
    sound_khz = (2, 3, 4, 6, 8, 12, 16, 24, 48) if version >= (2, 2, 3) else (48,)
    sound_hz = tuple(1000 * rate for rate in sound_khz)
    light = (("PHOTOPLETHYSMOGRAPHY", "RED IR GREEN AMBIENT", "ADC"),)
    light_hz = (25, 50, 84, 100, 200, 400, *doubling(8, 10))
    skin = (("OPTICAL_TEMPERATURE_SENSOR", "Temperature", "°C"),)
    bone = (("ACCELEROMETER", "X Y Z", "g"),)
    return {
        IMU: Scheme("9-Axis IMU", "f", motion, doubling(25, 6), 1, 2),
        PRESSURE: Scheme("Pressure Sensor", "f", air, air_hz + doubling(6.25, 6), 14, 17),
        MICROPHONE: Scheme("Microphones", "H", sound, sound_hz, len(sound_hz) - 1, 0, SD),
        PPG: Scheme("Pulse Oximeter", "I", light, light_hz, 2, 12),
        SKIN: Scheme("Skin Temperature Sensor", "f", skin, doubling(0.5, 8), 4, 7),
        BONE: Scheme("Bone Conduction Accelerometer", "h", bone, doubling(12.5, 10), 2, 6),
    }


def doubling(first, count):
    return tuple(first * 2**n for n in range(count))


def measure(sensor, time_s):
    """A wearer who sways a little, with a pulse of 72 a minute."""
    sway, nod, pulse = (math.sin(math.tau * hz * time_s) for hz in (0.31, 0.83, 1.2))
    if sensor == IMU:
        return 0.9 * sway, 0.5 * nod, 9.78, 12 * nod, -8 * sway, 3 * pulse, 20 + sway, -4, 43 + nod
    if sensor == PRESSURE:
        return 31 + 0.1 * sway, 101325 + 5 * nod
    if sensor == PPG:
        return tuple(round(level * (1 + 0.01 * pulse)) for level in (48000, 61000, 23000, 900))
    if sensor == SKIN:
        return (36.5 + 0.05 * sway,)
    return round(1500 * sway), round(800 * nod), round(16340 + 40 * pulse)
