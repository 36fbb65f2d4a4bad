"""Parses units as people write them, and gives the factors to the standard ones."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from ingest.errors import InputError, quoted
from ingest.stream_kinds import ARBITRARY_UNIT, QUANTITY_SPECS, XYZ

_FACTORS: dict[str, Mapping[str, float]] = {
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600, "days": 86400},
    **{quantity: spec.units for quantity, spec in QUANTITY_SPECS.items()},
}
_OFFSETS = {"degF": -160 / 9, "K": -273.15}
_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec millis millisecond milliseconds",
    "us": "usec micros microsecond microseconds",
    "ns": "nsec nanos nanosecond nanoseconds",
    "m/s^2": "m/s2 m/s/s ms-2 ms^-2 ms2 mps2 m/sec2 m/sec^2 m/ss mss ms^2 m/s**2 m/sec/sec",
    "cm/s^2": "cm/s2",
    "g": "gs g's gn gforce g-force",
    "mg": "millig milli-g",
    "rad/s": "rads rad/sec radians/s radps radian/s radians/sec radians/second "
    "rads-1 rads^-1 rads/s",
    "deg/s": "dps degs deg/sec degree/s degrees/s degrees/second degrees/sec "
    "degs-1 degs^-1 d/s o/s",
    "mdeg/s": "mdps",
    "uT": "microtesla microt mut",
    "gauss": "g ga",
    "mgauss": "mg",
    "hPa": "mbar millibar mb",
    "degC": "c celsius degreec degreesc degreescelsius oc",
    "degF": "f fahrenheit",
    "K": "kelvin",
    "1/min": "bpm /min beats/min count/min beats/minute",
    "uV": "microvolt microvolts microv muv",
    "mV": "millivolt millivolts milliv mvolts",
    "V": "volt volts",
    "uS": "microsiemens micros umho",
    "%": "percent pct %rh rh",
    "lx": "lux",
    "deg": "degree degrees",
}
_ARBITRARY = re.compile(
    r"a\.?u\.?|arb\.?(itrary)?(units?)?|counts?|raw|adc|adu|lsb|bits?|no_?units?|local_?flux|nu"
)
QUANTITIES = tuple(_FACTORS)
VECTORS = tuple(quantity for quantity, spec in QUANTITY_SPECS.items() if spec.channels == XYZ)


@dataclass(frozen=True)
class Unit:
    """A unit and its conversion: `standard = value * factor + offset`."""

    name: str
    factor: float
    offset: float = 0.0
    counts: bool = False


ARBITRARY = Unit(ARBITRARY_UNIT, 1.0)


def is_arbitrary(text: str) -> bool:
    """Return whether a unit says only that the values are not calibrated."""
    return _ARBITRARY.fullmatch(re.sub(r"\s", "", text).casefold()) is not None


def find_unit(quantity: str, text: str) -> Unit | None:
    """Find the unit that `text` spells, where `g/8192` means 8192 counts for each g."""
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()
    plain = re.sub(r"[\s()·]|\*$", "", plain)
    plain = plain.replace("μ", "u").replace("°", "deg").replace("−", "-")
    if is_arbitrary(plain):
        return ARBITRARY if quantity != "time" and QUANTITY_SPECS[quantity].scale_free else None
    divisor = 1.0
    if counts := re.fullmatch(r"(.+)/(\d{1,12}(?:\.\d{1,12})?)", plain):
        plain, divisor = counts[1], float(counts[2])
    for name, factor in _FACTORS[quantity].items():
        if divisor and plain in [name.casefold(), *_SPELLINGS.get(name, "").split()]:
            shown = f"{name}/{counts[2]}" if counts else name
            return Unit(shown, factor / divisor, _OFFSETS.get(name, 0.0), bool(counts))
    return None


def parse_unit(quantity: str, text: str) -> Unit:
    if quantity not in _FACTORS:
        raise InputError(
            f"a unit is given for {quoted(quantity)}, which is not a known quantity. "
            f"Use one of: {', '.join(_FACTORS)}."
        )
    if unit := find_unit(quantity, text):
        return unit
    names = list(_FACTORS[quantity])
    raise InputError(
        f"{quoted(text)} is not a unit of {quantity}. Use one of: {', '.join(names)}. "
        f"For raw counts, add the counts per unit, as in {names[min(1, len(names) - 1)]}/8192."
    )


def unit_hint(quantity: str, example: str) -> str:
    """Tell the user how to state a unit that is missing or wrong."""
    return (
        f"Give the unit: --unit {quantity}={example}, "
        f'or units = {{ {quantity} = "{example}" }} in study.toml.'
    )
