"""Works out what a column holds from the words of its name.

A name is a sensor's word, and any of: an axis or channel, a side, a unit, and words that tell one
such sensor from another. A word such as `mean` or `quality` makes it something else.
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from ingest.errors import InputError, quoted
from ingest.stream_kinds import QUANTITY_SPECS, VECTOR_KINDS
from ingest.tables.electrodes import electrode_name, is_ecg_lead
from ingest.units import VECTORS, find_unit, is_arbitrary

TIME, DATE, LABEL, FLAG, SKIP, UNKNOWN = "time", "date", "label", "flag", "skip", "unknown"
COUNTER = "counter"  # the sensor's own count of its samples or packets
INTERVAL = "interval"  # the time since the row before
AXIS = "axis"  # x, y or z of a sensor that the header does not name
VALUE = "value"  # a channel of a sensor that the header does not name
ECG_LEAD = "ecg lead"  # the sensor of a name such as `V1`, until a unit bears it out

SIDE_WORDS = {"left": "left", "l": "left", "links": "left"}
SIDE_WORDS |= {"right": "right", "r": "right", "rechts": "right"}
_AXES = {"x": "x", "y": "y", "z": "z"}
_TURNS = {"roll": "x", "pitch": "y", "yaw": "z"}
_BODY_AXIS = re.compile(
    r"ap|pa|ml|si|is|cc|vt?|vert(ical)?|lat(eral)?|long(itudinal)?|forward|frontal|sagittal|up"
    r"|sideways|anteroposterior|anteriorposterior|mediolateral|mediallateral|superiorinferior"
)
# Words that say nothing about what a column holds.
_FILLER = re.compile(
    r"(sensor|value|val|signal|reading|channel|sample)s?|axis|imu|motion|raw|original|total|data|ch|chan|cal"
    r"|calibrated|array|in|of|measured|current|lead|wave(form)?|amplitude"
)
_CLOCK_FILLER = re.compile(
    r"unix|epoch|utc|device|phone|host|system|date|elapsed|relative|stamp|since|boot|local|logging"
)
# Words that make a column a statement about a sensor, and not its samples.
_DERIVED = re.compile(
    r"(mean|std|stdev|sd|var|variance|min|max|median|mad|rms|sum|norm|magnitude|abs|absolute|svm"
    r"|bias|offset|drift|gain|scale|range|accuracy|error|err|cov|covariance|quality|cq|confidence"
    r"|conf|status|state|flag|valid|ok|id|type|unit|name|threshold|target|set|setpoint|pred"
    r"|predicted|fft|psd|freq|frequency|power|band|energy|entropy|jerk|diff|delta|change|theta"
    r"|alpha|beta|gamma|peak|onset|rate|variability|zone|interval|phase|angle|angular|phasic|tonic"
    r"|impedance|resistance|contact|battery|batt|cpu|chip|die|board|color|colour|blood|systolic"
    r"|diastolic|resting|score|count|event|marker|trigger|skew|kurtosis|corr|integral|integrated"
    r"|serial|sn|mac|received|recv|start|on|off|sleep|tidal|exhaled|key|correct|sqi)s?"
)
_WITHOUT_GRAVITY = re.compile(r"user|linear|lin|free|dynamic")
_WITH = re.compile(r"including|incl|with")

_PATTERNS = {
    TIME: r"t|ts|(unix|epoch|utc|device|phone|host|sensor|system|sample|date|elapsed|relative|up"
    r"|local|rel|sys)?(time|timestamp)(stamp|elapsed|utc|unix)?|epoch?|unix|utc|elapsed"
    r"|secondselapsed|zeit(stempel)?|tiempo|horodatage|stamp",
    DATE: r"date|datum|fecha",
    LABEL: r"label|activity|activities|gesture|(activity|gesture|class)(label|name)",
    COUNTER: r"(packet|package|pkt|sample|frame|seq|sequence)(counter|count|cnt|index|idx|id|number"
    r"|num|no|nr)|packet|frame|n?seq|sequence|counter|cnt|index|idx|unnamed0",
    INTERVAL: r"dt|deltat(ime)?|timedelta|timediff|rr(data|interval)?|ibi",
} | {role: spec.column for role, spec in QUANTITY_SPECS.items() if spec.column}
_WITH_AXES = {role: spec.channels for role, spec in QUANTITY_SPECS.items() if "x" in spec.channels}
# Compiled here, so that the sandbox's helper does it once and not each of its children.
_NAMES = [
    (re.compile(f"(?P<name>{pattern})"), role, channel)
    for role, spec in QUANTITY_SPECS.items()
    for channel, pattern in spec.channel_columns.items()
] + [
    (
        re.compile(
            rf"(?P<before>[xyz])??(?P<name>{pattern})(?:(?<=\w{{3}})s)?(?P<after>[wxyz])?"
            if role in _WITH_AXES
            else rf"(?P<name>{pattern})(?:(?<=\w{{3}})s)?"
        ),
        role,
        "",
    )
    for role, pattern in _PATTERNS.items()
]
_MENTIONS = {
    role: re.compile(spec.mentioned_as)
    for role, spec in QUANTITY_SPECS.items()
    if spec.mentioned_as
}
_BRACKETED = re.compile(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|[^\W\d_A-Za-z]+|%")
_GLUED_UNIT = re.compile(r"(?i)\b(time|timestamp)(ms|us|ns|millis|micros|nanos|secs?)\b")
_COLOURS = {"red": "red", "ir": "ir", "infrared": "ir", "green": "green", "ambient": "ambient"}
_MAX_WORDS = 16
_MAX_WORDS_JOINED = 5


@dataclass(frozen=True)
class Column:
    role: str  # a quantity of `ingest.units`, or one of the constants above
    channel: str = ""  # for a flag, the label that it marks; for a clock, the sensor that it times
    side: str = ""
    unit: str = ""
    sensor: str = ""  # the words that tell its sensor from another of the kind
    unsure: bool = False  # the name has words that are not understood, and might change its sense
    given: bool = False  # the contributor named it


@dataclass(frozen=True)
class Layout:
    """How to read one table: each column's meaning, and what its format says of the units."""

    format: str
    columns: tuple[Column, ...]
    units: Mapping[str, str] = field(default_factory=dict)
    bone_conduction: bool = False
    rate_hz: float | None = None  # the sensor's own rate, where the format states it
    device: str = ""  # where the format shows it, and its faults matter
    complete: bool = False  # what the format leaves unknown is not to be guessed from its values


def split_name(name: str) -> tuple[list[str], str]:
    """Split a name into its words, in lower case, and the unit that it has in brackets."""
    name, units = unicodedata.normalize("NFKC", name[:200]), [""]

    def take_unit(bracketed: re.Match[str]) -> str:
        text = bracketed[1].strip()
        if re.fullmatch(r"(?i)[xyz]|[0-9]{1,3}|left|right", text):
            return f" {text} "
        units.append(text)
        return " "

    name = _GLUED_UNIT.sub(r"\1 \2", _BRACKETED.sub(take_unit, name))
    words = _WORD.findall(name.replace("μ", " u").replace("°", " deg "))
    return [word.casefold() for word in words[:_MAX_WORDS]], units[-1]


@lru_cache(maxsize=4096)
def parse_column_name(name: str) -> Column:
    """Parse a name such as `acc_x`, `AccX [g]`, `gyro_z_dps`, `left_ax` or `time (ms)`."""
    return parse_words(*split_name(name))


def parse_words(words: list[str], unit: str) -> Column:
    for role, channel, rest in _sensor_words(words):
        if column := _read_rest(Column(role, channel, unit=unit), rest):
            if not column.unit and role in QUANTITY_SPECS and find_unit(role, words[-1]):
                return column if role in _WITH_AXES else replace(column, unit=words[-1])  # `lux`
            return column
    return _without_sensor(words, unit)


def _sensor_words(words: list[str]) -> Iterator[tuple[str, str, tuple[list[str], list[str]]]]:
    """Yield each run of words that names something, longest first, with the words around it."""
    runs = [
        ("".join(words[first:end]), first, end)
        for first in range(len(words))
        for end in range(first + 1, min(len(words), first + _MAX_WORDS_JOINED) + 1)
        if words[first] not in SIDE_WORDS
    ]
    for joined, first, end in sorted(runs, key=lambda run: -len(run[0])):
        for pattern, role, channel in _NAMES:
            if not (found := pattern.fullmatch(joined)):
                continue
            before, after = (found.groupdict().get(place) for place in ("before", "after"))
            axis = before or after or ""
            if (before and after) or (axis and axis not in _WITH_AXES[role]):
                continue
            # One letter names a sensor only right at its axis: `g_x` is a gyroscope, `x_g` is not.
            if found["name"] == "t" and "".join(words[end : end + 1]).isdecimal():
                continue  # `T7` is an electrode
            letter = role in VECTORS and len(found["name"]) == 1
            if letter and (not axis or (before and end - first > 1)):
                continue
            yield role, channel or axis, (words[:first], words[end:])


def _read_rest(column: Column, rest: tuple[list[str], list[str]]) -> Column | None:
    """Complete a column from its other words, or return None if they make it something else."""
    role, (before, after) = column.role, rest
    if not column.unit:
        after, unit = _trailing_unit(role, after)
        column = replace(column, unit=unit)
    words = [word for word in before + after if not _FILLER.fullmatch(word)]
    if role == "eeg" and (site := electrode_name(words)):  # in `EEG L1`, L is no side
        return replace(column, channel=site)
    column = replace(column, side=next((SIDE_WORDS[w] for w in words if w in SIDE_WORDS), ""))
    words = [word for word in words if word not in SIDE_WORDS]
    others = {found for found, _, _ in _sensor_words(words)} - {role}
    if role == TIME:
        return _clock(column, words, others)
    if role not in QUANTITY_SPECS:
        return None if words and (role != COUNTER or "step" in words or others) else column
    if role in _WITH_AXES and not column.channel:
        channel, words = _take_axis(role, words)
        if not channel:
            return None
        column, others = replace(column, channel=channel), others - {"location"}
    if role == "acc" and any(map(_WITHOUT_GRAVITY.fullmatch, words)):
        column = replace(column, role="user_acc")
    elif {role, *others} == {"acc", "gravity"}:
        column = replace(column, role="acc" if any(map(_WITH.fullmatch, words)) else "gravity")
    elif others - {"acc" if role == "user_acc" else role}:
        return None
    if any(map(_DERIVED.fullmatch, words)) or (role == "light" and _COLOURS.keys() & words):
        return None
    if QUANTITY_SPECS[role].multichannel:
        return _channel(column, words, after)
    words = [word for word in words if not any(_sensor_words([word]))]
    if role == "orientation" and after[:1] in (["0"], ["1"], ["2"], ["3"]) and len(words) == 1:
        words = [] if column.channel == "wxyz"[int(after[0])] else words  # `q1_x`
    unsure = role not in _WITH_AXES and not all(map(str.isdecimal, words))
    return replace(column, sensor=" ".join(words), unsure=unsure)


def _trailing_unit(role: str, words: list[str]) -> tuple[list[str], str]:
    quantities = VECTOR_KINDS if role == AXIS else (TIME if role == INTERVAL else role,)
    if not {TIME, *QUANTITY_SPECS} >= set(quantities):
        return words, ""
    for first in range(max(0, len(words) - 4), len(words)):
        tail = [word for word in words[first:] if word != "per"]
        for unit in ("/".join(tail), "".join(tail), "/".join(tail[:-1]) + "".join(tail[-1:])):
            known = is_arbitrary(unit) or any(find_unit(q, unit) for q in quantities)
            if known and unit != "raw" and not re.search(r"/\d+$", unit):
                return words[:first], unit
    return words, ""


def _clock(column: Column, words: list[str], others: set[str]) -> Column:
    if find_unit("temperature", column.unit):  # `T (°C)`
        return replace(column, role=UNKNOWN if words else "temperature")
    if sensors := [role for role in QUANTITY_SPECS if role in others]:  # `gyro_time`
        return replace(column, channel=sensors[0], unsure=len(words) > 1)
    words = [word for word in words if not _CLOCK_FILLER.fullmatch(word)]
    return replace(column, sensor=" ".join(words), unsure=bool(words))


def _take_axis(role: str, words: list[str]) -> tuple[str, list[str]]:
    """Find the axis: a letter, else a direction of the body, else a number."""
    letters = _AXES | {"gyro": _TURNS, "orientation": {"w": "w"}}.get(role, {})
    for at, word in reversed(list(enumerate(words))):
        if word in letters:
            return letters[word], words[:at] + words[at + 1 :]
    for width in (2, 1):
        for at in range(len(words) - width + 1):
            if _BODY_AXIS.fullmatch(joined := "".join(words[at : at + width])):
                return joined, words[:at] + words[at + width :]
    if words and re.fullmatch("[0-4]", words[-1]):
        return words[-1], words[:-1]
    return "", words


def _channel(column: Column, words: list[str], after: list[str]) -> Column:
    """Name one channel of several. The channels of a kind and a side form one stream."""
    if column.role == "eeg" and (site := electrode_name(words)):
        return replace(column, channel=site)
    # Only a number right after the sensor's word is a channel's: another may be a person's.
    following = [w for w in after if not _FILLER.fullmatch(w) and w not in SIDE_WORDS][:2]
    if not column.channel and re.fullmatch(r"[0-9]{1,3}( (?!bit).+)?", " ".join(following)):
        column = replace(column, channel=f"ch{int(following[0])}")
    lead = column.role == "ecg" and is_ecg_lead(words)
    return replace(column, unsure=not (lead or all(map(str.isdecimal, words))))


def _without_sensor(words: list[str], unit: str) -> Column:
    """Read a name that names no sensor: `x`, `head_x`, `channel 2`, `Fp1`, `millis`."""
    if len(joined := "".join(words)) > 1 and (tick := find_unit(TIME, joined)):
        return Column(TIME, unit=tick.name) if tick.factor <= 1 else Column(UNKNOWN, unit=unit)
    plain = [word for word in words if not _FILLER.fullmatch(word)]
    if len(plain) == 1 and plain[0] in ("ns", "us", "ms") and not unit:  # `sensor_ns`
        return Column(TIME, unit=plain[0], unsure=True)
    in_volts = not unit or find_unit("eeg", unit)  # `Fz (N)` is a force
    if in_volts and (site := electrode_name(plain)):
        return Column(VALUE, site, unit=unit)
    if not unit and _AXES.keys() & plain:
        plain, unit = _trailing_unit(AXIS, plain)
    side = next((SIDE_WORDS[word] for word in plain if word in SIDE_WORDS), "")
    plain = [word for word in plain if word not in SIDE_WORDS]
    if plain in (["w"], ["x"], ["y"], ["z"]):
        return Column(AXIS, plain[0], side, unit)
    if words and plain in ([], ["average"]):
        return Column(VALUE, "", side, unit)
    if len(plain) == 1 and (plain[0] in _COLOURS or re.fullmatch("[0-9]{1,3}", plain[0])):
        return Column(VALUE, _COLOURS.get(plain[0]) or f"ch{int(plain[0])}", side, unit)
    if re.fullmatch(r"((in)?ear|exg)\d{0,2}", "".join(plain)) and find_unit("eeg", unit):
        return Column("eeg", side=side, unit=unit, unsure=True)
    if is_ecg_lead(plain):
        return Column(UNKNOWN, unit=unit, sensor=ECG_LEAD)
    if plain and not any(map(_DERIVED.fullmatch, plain)):
        at = next((at for at in (-1, 0) if plain[at] in ("w", *_AXES)), None)
        if at is not None:
            axis = plain.pop(at)
            return Column(UNKNOWN, axis, side, unit, " ".join(plain))
    return Column(UNKNOWN, unit=unit)


def sensor_mentioned_in(text: str) -> str | None:
    """Return the one sensor that a file's name, a title or a cell mentions."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    named = [role for role, words in _MENTIONS.items() if words.search(text)]
    return named[-1] if len(named) == 1 or named == ["acc", "user_acc"] else None


def side_mentioned_in(text: str) -> str:
    """Return the one side that a sheet's name or a cell mentions, or ""."""
    sides = {SIDE_WORDS[word] for word in split_name(text)[0] if word in SIDE_WORDS}
    return sides.pop() if len(sides) == 1 else ""


def with_sensor(column: Column, quantity: str | None) -> Column:
    """Give a bare axis or value the sensor that something else names, if it can be one of its."""
    if not quantity or column.role not in (AXIS, VALUE):
        return column
    spec, channel = QUANTITY_SPECS[quantity], column.channel
    if quantity in _WITH_AXES:
        number = channel.removeprefix("ch")
        fits = channel in spec.channels or number.isdecimal()
        return replace(column, role=quantity, channel=number) if fits else column
    if spec.multichannel and column.role == VALUE:
        own = channel.startswith("ch") or channel in spec.channel_columns
        fits = own or not channel or (quantity == "eeg" and channel not in _COLOURS)
        return replace(column, role=quantity) if fits else column
    first = channel in ("", "x", "ch0", "ch1") and not spec.channels
    return replace(column, role=quantity, channel="") if first else column


def parse_given_columns(names: tuple[str, ...]) -> tuple[Column, ...]:
    """Parse the column names that a contributor listed, where "" leaves one out."""
    columns = []
    for name in names:
        column = parse_column_name(name) if name.strip() else Column(SKIP)
        if column.role == AXIS and column.channel in _AXES:
            raise InputError(
                f"the column name {quoted(name)} does not say which sensor it is. "
                "Write acc_x, gyro_x or mag_x."
            )
        columns.append(replace(column, unsure=False, given=True))
    return tuple(columns)
