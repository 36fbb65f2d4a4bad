"""Turns each sensor's columns into a stream. One that cannot be read leaves the others alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ingest.errors import Problem, quoted
from ingest.gravity import gravity_length, is_exactly_gravity
from ingest.reader_interface import Source
from ingest.recording import Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import GRAVITY, MOTION_KINDS, QUANTITY_SPECS, Kind
from ingest.tables.column_names import Layout
from ingest.tables.sensor_columns import SensorColumns
from ingest.unit_inference import (
    ImpossibleOption,
    RawSamples,
    UnreadableSensor,
    convert,
    determine_unit,
    stated_unit,
)
from ingest.units import ARBITRARY, Unit, find_unit, is_arbitrary

_MAX_WEIGHTLESS = 0.35 * GRAVITY  # what movement alone averages over a second
_MAX_DEGREES_PER_S = 0.05  # twenty times an airliner
_NEVER_ALL_ZERO = ("acc", "gravity", "mag", "orientation", "location")


@dataclass(frozen=True, eq=False)
class SensorSamples:
    sensor: SensorColumns
    values: Floats
    times_s: Floats


@dataclass
class SensorStreams:
    streams: list[Stream] = field(default_factory=list)
    unread: list[int] = field(default_factory=list)  # columns that gave no stream
    reasons: list[Problem] = field(default_factory=list)  # why not, where there is a remedy
    gravity: Stream | None = None  # if it is left over


def build_streams(
    source: Source, layout: Layout, read: Sequence[SensorSamples], acc: Stream | None = None
) -> SensorStreams:
    """Build the streams. Raise only where the contributor's own options cannot be right."""
    built, problems = SensorStreams(), list[Problem]()
    raws = []
    for each in read:
        try:
            if raw := _raw_samples(source, layout, each):
                raws.append((each.sensor, raw))
                continue
        except UnreadableSensor as error:
            built.reasons += error.problems
        built.unread += each.sensor.columns
    raws = [(sensor, _by_gravity(source, raw, raws)) for sensor, raw in raws]
    order = list(QUANTITY_SPECS)
    gravities: dict[str, tuple[SensorColumns, Stream, Unit]] = {}
    for sensor, raw in sorted(raws, key=lambda pair: order.index(pair[1].quantity)):
        accs = [s for s in built.streams if s.kind is Kind.ACC and s.side == sensor.side]
        gravity = gravities.get(sensor.side)
        if raw.quantity == "user_acc" and gravity and not stated_unit(source, raw):
            source.warn(f"user_acc has no stated unit. Read as {gravity[2].name}, like gravity.")
            raw = replace(raw, format_unit=gravity[2].name)
        nth = sum(s.kind is Kind.GYRO and s.side == sensor.side for s in built.streams)
        beside = accs[min(nth, len(accs) - 1)] if accs else gravity[1] if gravity else acc
        if raw.quantity == "gyro" and beside and len(beside) == len(raw.values):
            _blank_with(raw.values, beside)
        try:
            unit = determine_unit(source, raw, beside)
            stream = _stream(layout, sensor, raw, convert(source, raw, unit), unit)
        except UnreadableSensor as error:
            built.unread += sensor.columns
            built.reasons += error.problems
            continue
        except ImpossibleOption as error:
            problems += error.problems
            continue
        if raw.quantity == "gravity":
            built.unread += gravity[0].columns if gravity else ()
            gravities[sensor.side] = sensor, stream, unit
        elif raw.quantity == "user_acc" and gravity and not accs and _same_rows(gravity[1], stream):
            total = gravities.pop(sensor.side)[1]
            built.streams.append(replace(total, samples=total.values + stream.values))
        else:
            built.streams.append(stream)
    if problems:
        raise ImpossibleOption(*problems, *built.reasons)
    built.unread += [index for sensor, _, _ in gravities.values() for index in sensor.columns]
    built.gravity = next((stream for _, stream, _ in gravities.values()), None)
    return built


def _raw_samples(source: Source, layout: Layout, each: SensorSamples) -> RawSamples | None:
    """Bring a sensor's channels to one unit. None if it has no reading, or never had a unit."""
    sensor, values = each.sensor, each.values
    quantity = sensor.quantity
    units = [layout.columns[index].unit for index in sensor.columns]
    if quantity == Kind.LOCATION and units[2:] and units.pop().casefold() not in ("", "m"):
        raise UnreadableSensor("altitude must be in metres. Convert it, or leave its column out.")
    unit, format_unit = max(units, key=len), layout.units.get(quantity, "")
    if quantity not in source.options.units:
        if is_arbitrary(format_unit or unit) and quantity == Kind.MAG:
            source.warn("mag is in arbitrary units, so it is kept as it is, and is not a stream.")
            return None
        unit = _to_one_unit(quantity, units, values) if not format_unit else unit
    _blank_zeros(source, quantity, values)
    if np.isnan(values[0]).all() and np.isnan(values).all():
        return None
    return RawSamples(quantity, values, each.times_s, format_unit, unit, layout.device)


def _to_one_unit(quantity: str, written: list[str], values: Floats) -> str:
    units = [find_unit(quantity, text) for text in written]
    distinct = {unit for unit, text in zip(units, written, strict=True) if text}
    if len(distinct) <= 1:
        return max(written, key=len)
    factors = [unit.factor for unit in units if unit and unit != ARBITRARY]
    if len(factors) < len(units):
        raise UnreadableSensor(
            f"the {quantity} columns state different units: "
            f"{', '.join(map(quoted, written))}. Convert them to one."
        )
    values *= np.array(factors) / factors[0]
    return written[0]


def _blank_zeros(source: Source, quantity: str, values: Floats) -> None:
    """Make missing the zeros that a device writes where it has no reading."""
    if quantity in _NEVER_ALL_ZERO:
        rows = np.flatnonzero(values[:, 0] == 0)
        rows = rows[(values[rows, 1 : QUANTITY_SPECS[quantity].min_channels] == 0).all(axis=1)]
    elif QUANTITY_SPECS[quantity].zero_is_missing:
        rows = np.flatnonzero((values[:, 0] == 0) | (values[:, 0] == -1))
    elif quantity == Kind.TEMPERATURE:  # one that really passes zero also comes near it
        rows = np.flatnonzero(values[:, 0] == 0)
        if np.count_nonzero(np.abs(values) < 10) > len(rows):
            return
    else:
        return
    if len(rows):
        values[rows] = np.nan
        source.warn(
            f"{quantity} has no reading in {len(rows):,} rows. Their zeros are missing values."
        )


def _blank_with(values: Floats, acc: Stream) -> None:
    """A gyroscope may truly read zero, but not where its accelerometer has no reading."""
    rows = np.flatnonzero(np.isnan(acc.values[:, 0]))
    values[rows[(values[rows] == 0).all(axis=1)]] = np.nan


def _by_gravity(
    source: Source, raw: RawSamples, raws: Sequence[tuple[SensorColumns, RawSamples]]
) -> RawSamples:
    """Let the values say whether acceleration includes gravity, since names often do not."""
    if raw.quantity not in ("acc", "user_acc") or raw.times_s[-1] - raw.times_s[0] < 1:
        return raw
    gravity, unit = gravity_length(raw.values, raw.times_s), stated_unit(source, raw)
    level = gravity.median * (unit.factor if unit else 1.0)
    if raw.quantity == "user_acc":
        if not (gravity.steady and abs(level / GRAVITY - 1) < 0.1):
            return raw
        found, name = "includes gravity", "acc"
    else:
        beside = any(r.quantity == "gravity" and is_exactly_gravity(r.values) for _, r in raws)
        # A steady length is more likely gravity in another unit than the bias of a sensor at rest.
        steady = gravity.steady and gravity.median > 0.3 and not beside
        if level >= _MAX_WEIGHTLESS or steady or gravity.is_one_g(0.3):
            return raw
        found, name = "has no gravity in it", "user_acc"
        if beside:
            found += " (acc is its sum with the gravity beside it)"
    source.warn(f"{raw.quantity} {found}, and was read as {name}.")
    if unit and raw.quantity in source.options.units:
        source.used_options.add(f"units.{raw.quantity}")
    return replace(raw, quantity=name, format_unit=unit.name if unit else "")


def _stream(
    layout: Layout, sensor: SensorColumns, raw: RawSamples, samples: Floats, unit: Unit
) -> Stream:
    kind = Kind.ACC if raw.quantity == "gravity" else Kind(raw.quantity)
    if kind is Kind.LOCATION:
        check_coordinates(samples)
        speeds = np.abs(np.diff(samples[:5000, 0])) / np.diff(raw.times_s[:5000])
        if len(speeds) >= 10 and np.mean(speeds > _MAX_DEGREES_PER_S) > 0.5:
            raise UnreadableSensor(
                "the latitude changes faster than anyone travels. If these columns are something "
                "else, name them with --columns."
            )
    if kind is Kind.ORIENTATION and not is_unit_length(samples):
        raise UnreadableSensor("orientation is not a quaternion of length 1. Scale it to that.")
    stream = Stream.timed(
        kind, samples, raw.times_s, sensor.channels if all(sensor.channels) else ()
    )
    return replace(
        stream,
        side=sensor.side,
        bone_conduction=layout.bone_conduction or (sensor.bone_conduction and kind in MOTION_KINDS),
        calibrated=unit != ARBITRARY,
    )


def is_unit_length(values: Floats) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = np.linalg.norm(values[:: max(1, len(values) // 5000)], axis=1)
    lengths = lengths[np.isfinite(lengths)]
    return bool(len(lengths) and np.mean(np.abs(lengths - 1) < 0.05) > 0.9)


def check_coordinates(samples: Floats) -> None:
    if (np.abs(samples[:, :2]) > (90, 180)).any():
        raise UnreadableSensor(
            "a latitude or longitude is out of range. Write them in decimal degrees."
        )


def _same_rows(one: Stream, other: Stream) -> bool:
    return np.array_equal(one.times_s, other.times_s)
