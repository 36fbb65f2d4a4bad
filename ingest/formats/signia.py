"""Reads the text that Signia's app exports from a hearing aid: a packet of samples on each line.

Of the header only the date, rate and side are used, so serial numbers and notes are not kept.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ingest.errors import InputError, Problem
from ingest.formats.container_parts import keep_whole
from ingest.layouts.channels import Channel, read_channels
from ingest.reader_interface import ReadResult, Source
from ingest.sample_rates import Floats
from ingest.tables.text_encoding import head_text, read_utf8

_LINE = re.compile(r"(\d\d):([0-5]\d):([0-5]\d)[.,](\d{3}) - (.*)")
_NUMBER = r"([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)"
_VECTOR = re.compile(rf"(gyroscope: *)?\[x: {_NUMBER}, y: {_NUMBER}, z: {_NUMBER}\]")
_SERIALS = (
    r"Left Hearing Aid Serial Number: *(.*)\nRight Hearing Aid Serial Number: *(.*)",
    r"Serial Number - Left: *(\S*) *Right: *(.*)",
)
_UNITS = {"acc": "g", "gyro": "deg/s"}
_DAY_MS = 86_400_000
_LINK_DELAY_MS = 500


@dataclass
class _Aid:
    """One hearing aid's samples, each with its packet's arrival and the label then in force."""

    arrivals_ms: list[int] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    samples: dict[str, list[list[float]]] = field(default_factory=lambda: defaultdict(list))


def recognizes(head: bytes) -> bool:
    text = head_text(head) or ""
    return all(mark in text for mark in ("Serial Number", "\nData rate:", "\nAvailable sensors:"))


def read(source: Source) -> ReadResult:
    text = read_utf8(source).decode()
    serials = next(filter(None, (re.search(pattern, text) for pattern in _SERIALS)), None)
    worn = [
        side
        for at, side in enumerate(("left", "right"), 1)
        if serials and serials[at].strip() not in ("None", "")
    ]
    aids = _packets(source, text, worn[0] if len(worn) == 1 else "")
    if not aids:
        return keep_whole(source, "it holds no samples as numbers. Export it with a newer app")
    if len(worn) == 2 and "" in aids:
        cause = "the lines do not say which of two hearing aids they are from. Record each apart"
        return keep_whole(source, cause)
    channels = []
    for side, aid in aids.items():
        stamps_ms = _sample_times_ms(aid, text) + _midnight_ms(text)
        channels.append(Channel("time", stamps_ms, "ms", group=side))
        for sensor, rows in aid.samples.items():
            channels += (
                Channel(f"{side}_{sensor}_{axis}".lstrip("_"), values, _UNITS[sensor], group=side)
                for axis, values in zip("xyz", np.array(rows).T, strict=True)
            )
        if any(aid.labels):
            channels.append(Channel("label", np.array(aid.labels), group=side))
    return read_channels(source, channels, "signia")


def _packets(source: Source, text: str, default_side: str) -> dict[str, _Aid]:
    aids: dict[str, _Aid] = defaultdict(_Aid)
    lines, label, latest_ms = text.rstrip().split("\n"), "", 0
    for number, line in enumerate(lines, 1):
        if not (match := _LINE.match(line)) and not (aids and line.strip()):
            continue
        content = match[5].strip() if match else "["
        if "[" not in content:
            label = label if ":" in content else content  # with a colon, it is a status
            continue
        packet: dict[str, list[list[float]]] = defaultdict(list)
        for gyroscope, *cells in (vectors := _VECTOR.findall(content)):
            packet["gyro" if gyroscope else "acc"].append(
                [float(c.replace(",", ".")) for c in cells]
            )
        named = re.search(r"(?i)\b(left|right)\b", content)
        side, counts = (
            named[0].casefold() if named else default_side,
            set(map(len, packet.values())),
        )
        whole = len(vectors) == content.count("[") and content.endswith("]") and len(counts) == 1
        if not (match and whole) or (side in aids and aids[side].samples.keys() != packet.keys()):
            if number < len(lines):
                message = "this is not a packet of samples like the others. Correct or remove it."
                raise InputError(Problem(message, line=number))
            source.warn("the last line is cut off, and was left out of the recording.", number)
            break
        hours, minutes, seconds, milliseconds = map(int, match.groups()[:4])
        arrival_ms = ((hours * 60 + minutes) * 60 + seconds) * 1000 + milliseconds
        days = max(0, round((latest_ms - arrival_ms) / _DAY_MS))  # past midnight
        latest_ms, count = arrival_ms + days * _DAY_MS, counts.pop()
        aids[side].arrivals_ms += [latest_ms] * count
        aids[side].labels += [label] * count
        for sensor, rows in packet.items():
            aids[side].samples[sensor] += rows
    return aids


def _sample_times_ms(aid: _Aid, text: str) -> Floats:
    """Space samples at the header's rate, unless the arrivals show a loss or another rate."""
    arrivals_ms = np.array(aid.arrivals_ms, np.float64)
    if not (rate := re.search(r"\nData rate: *([1-9]\d{0,3})\b", text)):
        return arrivals_ms
    even_ms = np.arange(len(arrivals_ms)) * (1000 / int(rate[1]))
    delays_ms = arrivals_ms - even_ms
    return even_ms + delays_ms.min() if np.ptp(delays_ms) <= _LINK_DELAY_MS else arrivals_ms


def _midnight_ms(text: str) -> int:
    """Return the start of the day in the first line, or 0 if there is no such day."""
    day = "-".join(text[:10].split("-")[::-1])
    try:
        dated = re.fullmatch(r"20\d\d-\d\d-\d\d", day)
        return int(np.datetime64(day, "ms").astype(np.int64)) if dated else 0
    except ValueError:
        return 0
