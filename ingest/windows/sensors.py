"""Finds the signals that `sensors` names in a recording, and lays out their channels."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError, quoted
from ingest.recording import Recording, Signal, channel_units
from ingest.stream_kinds import XYZ, Kind
from ingest.windows.options import WindowOptions
from ingest.windows.runs import Columns

VECTORS = (Kind.ACC, Kind.GYRO, Kind.MAG, Kind.USER_ACC)
_SUFFIXES = {"left", "right", "bone"}


@dataclass(frozen=True)
class Sensor:
    """A signal that is read, and the channels that every episode must have of it."""

    name: str
    channels: tuple[str, ...]
    units: tuple[str, ...]
    turned_by: str = ""  # the accelerometer that gives its gravity-aligned frame


@dataclass(frozen=True)
class Layout:
    sensors: tuple[Sensor, ...]
    shown: tuple[tuple[str, str], ...]  # the sensor and channel of each row of a window

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(f"{name}.{channel}" for name, channel in self.shown)

    @property
    def units(self) -> tuple[str, ...]:
        units = {
            (s.name, c): u for s in self.sensors for c, u in zip(s.channels, s.units, strict=True)
        }
        return tuple(units[each] for each in self.shown)

    @cached_property
    def rows(self) -> dict[str, slice]:
        """Where each sensor's channels are among all that are read."""
        edges = pairwise(accumulate((len(each.channels) for each in self.sensors), initial=0))
        return {each.name: slice(*own) for each, own in zip(self.sensors, edges, strict=True)}

    @cached_property
    def shown_rows(self) -> NDArray[np.intp]:
        read = [(sensor.name, channel) for sensor in self.sensors for channel in sensor.channels]
        return np.array([read.index(each) for each in self.shown])

    def find(self, recording: Recording) -> tuple[dict[str, Columns], dict[str, str]]:
        """Return each sensor's columns, and for those that the recording lacks, why."""
        signals = find_signals(recording, [sensor.name for sensor in self.sensors])
        found, lacking = {}, {}
        for sensor in self.sensors:
            signal = signals.get(sensor.name)
            if signal and (why := _mismatch(sensor, signal)):
                lacking[sensor.name] = why
            elif signal:
                numbers = tuple(map(signal.channels.index, sensor.channels))
                found[sensor.name] = Columns(signal, numbers)
            else:
                derived = [s.name for s in recording.series if s.name.startswith(f"{sensor.name}_")]
                lacking[sensor.name] = ", only ".join([f"no {sensor.name}", *derived[:1]])
        return found, lacking


def plan_layout(options: WindowOptions, recordings: Iterable[Recording]) -> Layout:
    """Lay out the channels. `recordings` are only read for sensors whose channels vary."""
    asked = [(name, channel) for name, _, channel in (s.partition(".") for s in options.sensors)]
    names = list(dict.fromkeys(name for name, _ in asked))
    if any(kind_of(name) is Kind.ORIENTATION for name in names):
        raise InputError(
            "Filtering would spoil the quaternions of `orientation`. Use acc and gyro, with "
            'frame="gravity" for one frame.'
        )
    turned_by = {
        name: Kind.ACC + name.removeprefix(kind)
        for name in names
        if options.frame == "gravity" and (kind := kind_of(name)) and kind in VECTORS
    }
    if options.frame == "gravity" and not turned_by:
        raise InputError(f'frame="gravity" turns {", ".join(VECTORS)}. Name one, or leave it out.')
    names = list(dict.fromkeys([*names, *turned_by.values()]))
    usual = _usual_channels([name for name in names if kind_of(name) not in VECTORS], recordings)
    units = {
        name: usual.get(name)
        or dict(zip(XYZ, channel_units(Kind(kind_of(name) or ""), XYZ), strict=True))
        for name in names
    }
    shown: dict[tuple[str, str], None] = {}
    for name, channel in asked:
        if channel and channel not in units[name]:
            raise InputError(
                f"{name} has no channel {quoted(channel)}. Use: {', '.join(units[name])}."
            )
        shown |= dict.fromkeys((name, each) for each in ([channel] if channel else units[name]))
    sensors = []
    for name in names:
        whole = name in turned_by or name in turned_by.values()
        read = {c: unit for c, unit in units[name].items() if whole or (name, c) in shown}
        sensors.append(Sensor(name, tuple(read), tuple(read.values()), turned_by.get(name, "")))
    return Layout(tuple(sensors), tuple(shown))


def kind_of(name: str) -> Kind | None:
    """Return the kind of a stream's name, such as `acc` or `gyro_left`."""
    words = name.split("_")
    while words and (words[-1] in _SUFFIXES or words[-1].isdigit()):
        words.pop()
    return next((kind for kind in Kind if kind == "_".join(words)), None)


def find_signals(recording: Recording, names: Sequence[str]) -> dict[str, Signal]:
    """Find signals by name. Kinds alone, as in `acc`, all come from the ear that has the most."""
    named = _named_signals(recording)
    sides = [
        {
            name: signal
            for name in names
            if (signal := named.get(name, named.get(f"{name}_{side}"))) is not None
        }
        for side in ("left", "right")
    ]
    return max(sides, key=len)


def _named_signals(recording: Recording) -> Mapping[str, Signal]:
    return {**recording.named_streams(), **{each.name: each for each in recording.series}}


def _usual_channels(
    names: Sequence[str], recordings: Iterable[Recording]
) -> dict[str, dict[str, str]]:
    """Return the channels, with their units, that each signal has in most episodes."""
    counts: dict[str, Counter[tuple[tuple[str, str], ...]]] = {name: Counter() for name in names}
    available: set[str] = set()
    for recording in recordings if names else ():
        available.update(_named_signals(recording))
        for name, signal in find_signals(recording, names).items():
            counts[name][tuple(zip(signal.channels, signal.units, strict=True))] += 1
    if absent := [name for name in names if not counts[name]]:
        remedy = f"They have: {', '.join(sorted(available))}" if available else "They have none"
        raise InputError(f"No episode has the sensor {quoted(absent[0])}. {remedy}.")
    return {name: dict(each.most_common(1)[0][0]) for name, each in counts.items()}


def _mismatch(sensor: Sensor, signal: Signal) -> str:
    units = dict(zip(signal.channels, signal.units, strict=True))
    for channel, unit in zip(sensor.channels, sensor.units, strict=True):
        if channel not in units:
            return f"no {sensor.name}.{channel}"
        if units[channel] != unit:
            return f"{sensor.name} in {units[channel]}, not {unit}"
    return ""
