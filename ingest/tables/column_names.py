"""Works out what a column holds from its name."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

from ingest.errors import InputError, quoted
from ingest.stream_kinds import QUANTITY_SPECS, VECTOR_KINDS
from ingest.units import VECTORS, find_unit

TIME, DATE, LABEL, FLAG, SKIP, UNKNOWN = "time", "date", "label", "flag", "skip", "unknown"
COUNTER = "counter"  # the sensor's own count of its samples
AXIS = "axis"  # x, y or z of a sensor that the header does not name

_VECTORS = {role: QUANTITY_SPECS[role].column for role in VECTORS} | {AXIS: r""}
_SCALARS = {
    TIME: r"t|ts|(unix|epoch|utc|device|phone|host|sensor|system|sample|date|elapsed|relative)?"
    r"(time|timestamp)(stamp|elapsed|utc|unix)?|epoch|epoc|unix|elapsed|secondselapsed",
    DATE: r"date",
    LABEL: r"label|activity",
} | {
    role: spec.column
    for role, spec in QUANTITY_SPECS.items()
    if spec.column and not (spec.channels or spec.multichannel)
}
SIDE_WORDS = {"left": "left", "l": "left", "right": "right", "r": "right"}
_SENSOR_WORDS = {
    role: re.compile(spec.mentioned_as)
    for role, spec in QUANTITY_SPECS.items()
    if spec.mentioned_as and role in VECTORS
}
_IGNORED_WORDS = {"sensor", "axis", "imu", "motion", "value"}
# Compiled here, so that the sandbox's helper does it once and not each of its children.
_FIXED_NAMES = [(re.compile(pattern), role, "") for role, pattern in _SCALARS.items()] + [
    (re.compile(pattern), role, channel)
    for role, spec in QUANTITY_SPECS.items()
    for channel, pattern in spec.channel_columns.items()
]
_VECTOR_NAMES = [
    (re.compile(f"(?:{pattern})(?P<after>[xyz])|(?P<before>[xyz])(?:{pattern})"), role)
    for role, pattern in _VECTORS.items()
]
_NUMBERED_NAMES = [
    (re.compile(f"(?:{spec.column})(?:ch|channel)?(?P<number>[0-9]{{0,3}})"), role)
    for role, spec in QUANTITY_SPECS.items()
    if spec.multichannel and spec.column
]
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


def parse_column_name(name: str) -> Column:
    """Parse a name such as `acc_x`, `AccX [g]`, `gyro_z_dps`, `left_ax` or `time (ms)`."""
    name, unit = unicodedata.normalize("NFKC", name[:200]), ""
    if bracketed := _BRACKETED.search(name):
        name, unit = name[: bracketed.start()], bracketed[1].strip()
    words = [word for word in re.split(r"[\s_.:\-]+", name.casefold()) if word]
    side = next((SIDE_WORDS[word] for word in words if word in SIDE_WORDS), "")
    words = [word for word in words if word not in _IGNORED_WORDS and word not in SIDE_WORDS]
    for kept in range(len(words), max(0, len(words) - 3), -1):
        role, channel = _match("".join(words[:kept]))
        suffix = "/".join(words[kept:])
        if role != UNKNOWN and (not suffix or (not unit and _is_unit(role, suffix))):
            if role == TIME and find_unit("temperature", unit):
                role = "temperature" if words == ["t"] else UNKNOWN
            return Column(role, channel, side, unit or suffix)
    if len(words) > 1 and (sensor := sensor_mentioned_in(words[0])):
        clock = parse_column_name(" ".join(words[1:]))
        if clock.role == TIME:  # as in `gyro_time`
            return Column(TIME, sensor, side, unit or clock.unit)
    if len(words) == 1 and len(words[0]) > 1 and (tick := find_unit(TIME, words[0])):
        return Column(TIME, unit=tick.name) if tick.factor <= 1 else Column(UNKNOWN, unit=unit)
    if joined := re.fullmatch(r"(?:time|timestamp)(ms|us|ns|millis|micros|nanos)", "".join(words)):
        return Column(TIME, unit=joined[1])
    return Column(UNKNOWN, unit=unit)


def sensor_mentioned_in(text: str) -> str | None:
    """Return the one motion sensor that a file's name or a cell mentions."""
    named = [role for role, words in _SENSOR_WORDS.items() if words.search(text.casefold())]
    return named[-1] if len(named) == 1 or named == ["acc", "user_acc"] else None


def _is_unit(role: str, text: str) -> bool:
    quantities = VECTOR_KINDS if role == AXIS else (role,)
    return role not in (DATE, LABEL) and any(find_unit(q, text) for q in quantities)


def _match(word: str) -> tuple[str, str]:
    for pattern, role, channel in _FIXED_NAMES:
        if pattern.fullmatch(word):
            return role, channel
    for pattern, role in _NUMBERED_NAMES:
        if found := pattern.fullmatch(word):
            return role, f"ch{int(found['number'] or 1)}"
    for pattern, role in _VECTOR_NAMES:
        if found := pattern.fullmatch(word):
            return role, found["after"] or found["before"]
    return UNKNOWN, ""


def parse_given_columns(names: tuple[str, ...]) -> tuple[Column, ...]:
    """Parse the column names that a contributor listed, where "" leaves one out."""
    columns = []
    for name in names:
        column = parse_column_name(name) if name.strip() else Column(SKIP)
        if column.role == AXIS:
            raise InputError(
                f"the column name {quoted(name)} does not say which sensor it is. "
                "Write acc_x, gyro_x or mag_x."
            )
        columns.append(column)
    return tuple(columns)
