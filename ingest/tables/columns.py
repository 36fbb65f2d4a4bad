"""What a column holds, read from its name."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

from ingest.problems import InputError, quoted
from ingest.units import find_unit

TIME, DATE, LABEL, FLAG, SKIP, UNKNOWN = "time", "date", "label", "flag", "skip", "unknown"
COUNTER = "counter"  # the sensor's own count of its samples
AXIS = "axis"  # x, y or z of a sensor that the header does not name

_VECTORS = {
    "user_acc": r"(user|linear|lin)(acc|accel|acceleration|accelerometer)",
    "gravity": r"grav|gravity",
    "acc": r"(total|raw)?(a|acc|accl|acce|accel|acceleration|accelerometer)|gf|gforce",
    "gyro": r"g|w|gyr|gyro|gyroscope|rotationrate|angularvelocity|angularrate",
    "mag": r"m|b|mag|magn|magnet|magnetometer|magneticfield",
    AXIS: r"",
}
_SCALARS = {
    TIME: r"t|ts|(unix|epoch|utc|device|phone|host|sensor|system|sample|date|elapsed|relative)?"
    r"(time|timestamp)(stamp|elapsed|utc|unix)?|epoch|epoc|unix|elapsed|secondselapsed",
    DATE: r"date",
    LABEL: r"label|activity",
    "pressure": r"pressure|baro|barometer|airpressure",
    "temperature": r"(skin|body|ear)?(temp|temperature)",
    "heart_rate": r"hr|bpm|heartrate|pulse",
}
_CHANNELS = {
    "location": {
        "latitude": r"lat|latitude",
        "longitude": r"lon|lng|long|longitude",
        "altitude_m": r"alt|altitude|ele|elevation",
    },
    "ppg": {
        "red": r"ppgred",
        "ir": r"ppgir|ppginfrared",
        "green": r"ppggreen",
        "ambient": r"ppgambient",
    },
}
SIDE_WORDS = {"left": "left", "l": "left", "right": "right", "r": "right"}
_SENSOR_WORDS = {
    "user_acc": re.compile(r"(linear|user)[ _-]?acc"),
    "gravity": re.compile(r"gravity"),
    "gyro": re.compile(r"gyro|(?<![a-z])gyr(?![a-z])"),
    "mag": re.compile(r"magnet|(?<![a-z])magn?(?![a-z])"),
    "acc": re.compile(r"accel|(?<![a-z])acc(?![a-z])"),
}
_FILLERS = {"sensor", "axis", "imu", "motion", "value"}
# Compiled here, so that the sandbox's helper does it once and not each of its children.
_FIXED_NAMES = [(re.compile(pattern), role, "") for role, pattern in _SCALARS.items()] + [
    (re.compile(pattern), role, channel)
    for role, channels in _CHANNELS.items()
    for channel, pattern in channels.items()
]
_VECTOR_NAMES = [
    (re.compile(f"(?:{pattern})(?P<after>[xyz])|(?P<before>[xyz])(?:{pattern})"), role)
    for role, pattern in _VECTORS.items()
]
_NUMBERED = re.compile(r"(ppg|eeg)(?:ch|channel)?([0-9]{0,3})")
_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")


@dataclass(frozen=True)
class Column:
    role: str  # a quantity of `ingest.units`, or one of the constants above
    channel: str = ""  # for a flag, the label that it marks; for a clock, the sensor that it times
    side: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Layout:
    """How to read one table: each column's meaning, and what its format says of the units."""

    format: str
    columns: tuple[Column, ...]
    units: Mapping[str, str] = field(default_factory=dict)
    bone_conduction: bool = False
    rate_hz: float | None = None  # the sensor's own rate, where the format states it


def understand(name: str) -> Column:
    """Reads names such as `acc_x`, `AccX [g]`, `gyro_z_dps`, `left_ax` and `time (ms)`."""
    name, unit = unicodedata.normalize("NFKC", name[:200]), ""
    if bracketed := _BRACKETED.search(name):
        name, unit = name[: bracketed.start()], bracketed[1].strip()
    words = [word for word in re.split(r"[\s_.:\-]+", name.casefold()) if word]
    side = next((SIDE_WORDS[word] for word in words if word in SIDE_WORDS), "")
    words = [word for word in words if word not in _FILLERS and word not in SIDE_WORDS]
    for kept in range(len(words), max(0, len(words) - 3), -1):
        role, channel = _match("".join(words[:kept]))
        suffix = "/".join(words[kept:])
        if role != UNKNOWN and (not suffix or (not unit and _is_unit(role, suffix))):
            if role == TIME and find_unit("temperature", unit):
                role = "temperature" if words == ["t"] else UNKNOWN
            return Column(role, channel, side, unit or suffix)
    if len(words) > 1 and (sensor := sensor_named(words[0])):
        clock = understand(" ".join(words[1:]))
        if clock.role == TIME:  # as in `gyro_time`
            return Column(TIME, sensor, side, unit or clock.unit)
    if len(words) == 1 and len(words[0]) > 1 and (tick := find_unit(TIME, words[0])):
        return Column(TIME, unit=tick.name) if tick.factor <= 1 else Column(UNKNOWN, unit=unit)
    if joined := re.fullmatch(r"(?:time|timestamp)(ms|us|ns|millis|micros|nanos)", "".join(words)):
        return Column(TIME, unit=joined[1])
    return Column(UNKNOWN, unit=unit)


def sensor_named(text: str) -> str | None:
    """The one motion sensor that a file's name or a cell mentions."""
    named = [role for role, words in _SENSOR_WORDS.items() if words.search(text.casefold())]
    return named[0] if len(named) == 1 or named == ["user_acc", "acc"] else None


def _is_unit(role: str, text: str) -> bool:
    quantities = ("acc", "gyro", "mag") if role == AXIS else (role,)
    return role not in (DATE, LABEL) and any(find_unit(q, text) for q in quantities)


def _match(word: str) -> tuple[str, str]:
    for pattern, role, channel in _FIXED_NAMES:
        if pattern.fullmatch(word):
            return role, channel
    if numbered := _NUMBERED.fullmatch(word):
        return numbered[1], f"ch{int(numbered[2] or 1)}"
    for pattern, role in _VECTOR_NAMES:
        if found := pattern.fullmatch(word):
            return role, found["after"] or found["before"]
    return UNKNOWN, ""


def given_columns(names: tuple[str, ...]) -> tuple[Column, ...]:
    """The columns that a contributor listed, where "" leaves one out."""
    columns = []
    for name in names:
        column = understand(name) if name.strip() else Column(SKIP)
        if column.role == AXIS:
            raise InputError(
                f"the column name {quoted(name)} does not say which sensor it is. "
                "Write acc_x, gyro_x or mag_x."
            )
        columns.append(column)
    return tuple(columns)
