"""Determines each stream's unit from the manifest, format or header, and checks it by physics.

A header or format that physics contradicts is overruled with a warning. The contributor's own word
is never overruled: if it is contradicted, the file is refused.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError, quoted
from ingest.reader_interface import Source
from ingest.recording import Stream
from ingest.sample_rates import Floats, measure_rate_hz
from ingest.stream_kinds import DEGREE, QUANTITY_SPECS, Kind
from ingest.units import Unit, find_unit, parse_unit, unit_hint

MAX_GYRO_RAD_S = Kind.GYRO.spec.max_value or math.inf
_MAX_WINDOWS = 2000


@dataclass(frozen=True)
class RawSamples:
    """Samples as the file has them, with what the format and the header say of their unit."""

    quantity: str
    values: Floats
    times_s: Floats
    format_unit: str = ""
    header_unit: str = ""


@dataclass(frozen=True)
class _Evidence:
    """What the values show about their unit. `unit` is set only if they clearly fit one."""

    observed: str
    contradicts: bool = False
    unit: Unit | None = None


def storage_type(quantity: str) -> type[np.floating[Any]]:
    """Return the NumPy type in which a quantity's samples are kept.

    Motion is float32: its 24 bits are more than any motion sensor resolves, at half the size.
    """
    return QUANTITY_SPECS[quantity].storage if quantity in QUANTITY_SPECS else np.float64


def standardize(source: Source, raw: RawSamples, acc: Stream | None = None) -> NDArray[Any]:
    """Convert to the standard unit, in place if possible. `acc` helps to infer a gyro's unit."""
    with np.errstate(over="ignore", invalid="ignore"):
        unit = determine_unit(source, raw, acc)
        values = raw.values.astype(storage_type(raw.quantity), copy=False)
        if unit.factor != 1:
            np.multiply(values, unit.factor, out=values, dtype=np.float64, casting="same_kind")
        if unit.offset:
            values += unit.offset
        _warn_of_outliers(source, raw, values)
    return values


def determine_unit(source: Source, raw: RawSamples, acc: Stream | None = None) -> Unit:
    quantity = raw.quantity
    given = source.options.units.get(quantity)
    stated: Unit | None = None
    if given or raw.format_unit:
        stated = parse_unit(quantity, given or raw.format_unit)
    elif raw.header_unit:
        stated = find_unit(quantity, raw.header_unit)
    spec = QUANTITY_SPECS[quantity]
    if len(spec.units) == 1 and not spec.typical:  # nothing to choose, and nothing to check
        return stated or Unit("", 1.0)

    evidence = _check_values(raw, stated, acc)
    if stated is None:
        if evidence.unit is None:
            written = f" (the header has {quoted(raw.header_unit)})" if raw.header_unit else ""
            raise InputError(
                f"the unit of {quantity} is not known{written}, and the values do not show it: "
                f"{evidence.observed}. {_ask_for_unit(raw)}"
            )
        source.warn(
            f"{quantity} has no stated unit. Read as {evidence.unit.name}: {evidence.observed}."
        )
        return evidence.unit
    if not evidence.contradicts:
        return stated

    stated_by = "the given unit" if given else "the format" if raw.format_unit else "the header"
    conflict = f"{stated_by} says that {quantity} is in {stated.name}, but {evidence.observed}"
    if evidence.unit and not given and not evidence.unit.counts:
        source.warn(f"{conflict}. Read as {evidence.unit.name}.")
        return evidence.unit
    if evidence.unit:
        raise InputError(
            f"{conflict}, which fits {evidence.unit.name}. "
            f"{unit_hint(quantity, evidence.unit.name)}"
        )
    if not given and quantity in ("acc", "gyro"):
        raise InputError(f"{conflict}. {_ask_for_unit(raw)}")
    source.warn(f"{conflict}. Kept as {stated.name}; check the unit and the sensor.")
    return stated


def _warn_of_outliers(source: Source, raw: RawSamples, values: NDArray[Any]) -> None:
    """Warn of implausible stretches, which the typical values that set the unit do not show."""
    if limit := QUANTITY_SPECS[raw.quantity].max_value:
        peaks = np.fmax(np.fmax.reduce(values, axis=0), -np.fmin.reduce(values, axis=0))
        if (peaks > limit).any():
            at_s = raw.times_s[(np.abs(values) > limit).any(axis=1).argmax()]
            source.warn(
                f"{raw.quantity} reaches {np.nanmax(peaks):.4g} in standard units, first at "
                f"{at_s:.2f} s, which no wearable measures. The values were kept; check them."
            )
    if raw.quantity == "acc" and len(lengths := _mean_lengths(values, raw.times_s)) >= 5:
        ratios = lengths / max(1e-9, np.median(lengths))
        if (share := np.mean((ratios < 1 / 3) | (ratios > 3))) > 0.05:
            source.warn(
                f"for {share:.0%} of the time, gravity is over three times weaker or stronger "
                "than in the rest. The unit may change within the file, or the sensor may stall."
            )


def _ask_for_unit(raw: RawSamples) -> str:
    spec = QUANTITY_SPECS[raw.quantity]
    if spec.example_counts and _whole_numbers(np.nan_to_num(raw.values[:1000])):
        remedy = unit_hint(raw.quantity, spec.example_counts)
        return (
            f"{remedy} The number is the counts per unit at the range that the sensor was set to."
        )
    return unit_hint(raw.quantity, spec.example_unit or spec.unit)


def _check_values(raw: RawSamples, stated: Unit | None, acc: Stream | None) -> _Evidence:
    sample = raw.values[:: max(1, len(raw.values) // 20_000)]
    sample = sample[np.isfinite(sample).all(axis=1)]
    if not len(sample):
        return _Evidence("no row is complete")
    if raw.quantity == "gyro":
        return _check_gyro(raw, sample, stated, acc)
    if raw.quantity == "mag":
        return _check_mag(sample, stated)
    if typical := QUANTITY_SPECS[raw.quantity].typical:
        return _check_level(raw, sample, stated, *typical)
    return _Evidence("they could be in several units")


def _check_level(
    raw: RawSamples, sample: Floats, stated: Unit | None, low: float, high: float
) -> _Evidence:
    names = QUANTITY_SPECS[raw.quantity].inferred_units
    has_gravity = raw.quantity in ("acc", "gravity")
    level = _steady_magnitude(raw, sample) if has_gravity else float(np.median(sample))

    def fits(unit: Unit, slack: float = 1.0) -> bool:
        return low / slack <= level * unit.factor + unit.offset <= high * slack

    observed = f"the typical value is {level:.4g}"
    if has_gravity:
        observed = f"gravity measures {level:.4g} in the file's numbers"
        if level < 0.5:
            observed += " (acc must include gravity; name columns without it user_acc_x and so on)"
    # Less than a second of a jump or a shake does not average out to gravity.
    brief = has_gravity and raw.times_s[-1] - raw.times_s[0] < 1
    if stated and fits(stated, 2.0 if brief else 1.0):
        return _Evidence(observed)
    fitting = [unit for name in names if fits(unit := parse_unit(raw.quantity, name))]
    if not fitting and has_gravity and stated and 500 < level < 40_000:
        fitting = [parse_unit("acc", f"g/{2 ** round(np.log2(level))}")]
    return _Evidence(observed, contradicts=True, unit=fitting[0] if fitting else None)


def _steady_magnitude(raw: RawSamples, sample: Floats) -> float:
    lengths = _mean_lengths(raw.values, raw.times_s)
    return float(np.median(lengths if len(lengths) else np.linalg.norm(sample, axis=1)))


def _mean_lengths(values: NDArray[Any], times_s: Floats) -> Floats:
    """Return the mean vector's length in some whole seconds: movement cancels, gravity stays."""
    width = int(np.clip(measure_rate_hz(times_s[:5000]), 1, len(values)))
    count = len(values) // width
    starts = np.arange(0, count, max(1, count // _MAX_WINDOWS)) * width
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = np.linalg.norm(values[starts[:, None] + np.arange(width)].mean(axis=1), axis=1)
    return np.asarray(lengths[np.isfinite(lengths)])


def _check_mag(sample: Floats, stated: Unit | None) -> _Evidence:
    strength = float(np.median(np.linalg.norm(sample, axis=1)))
    observed = f"the field's typical strength is {strength:.4g} (the Earth's is 25 to 65 uT)"
    if stated:  # An earbud's own magnets add thousands of microtesla.
        return _Evidence(observed, contradicts=not 5 <= strength * stated.factor <= 20_000)
    like_earth = 20 <= strength <= 100 and not _whole_numbers(sample)
    return _Evidence(observed, unit=parse_unit("mag", "uT") if like_earth else None)


def _check_gyro(
    raw: RawSamples, sample: Floats, stated: Unit | None, acc: Stream | None
) -> _Evidence:
    peak = float(np.quantile(np.abs(sample), 0.999))
    too_fast = peak * (stated.factor if stated else 1.0) > MAX_GYRO_RAD_S
    if peak and _whole_numbers(sample) and not (stated and stated.counts):
        observed = f"they are whole numbers up to {peak:.0f}, as raw counts are"
        if too_fast or stated is None:
            return _Evidence(observed, contradicts=True)
    if too_fast:
        degrees = parse_unit("gyro", "deg/s") if peak * DEGREE <= MAX_GYRO_RAD_S else None
        return _Evidence(f"values reach {peak:.4g}, too fast for that or for rad/s", True, degrees)
    factor = _factor_from_tilt(raw, acc) if acc else None
    for name in ("rad/s", "deg/s"):
        unit = parse_unit("gyro", name)
        if factor and 0.6 < factor / unit.factor < 1.6:
            differs = stated is not None and not 0.1 < stated.factor / unit.factor < 10
            return _Evidence(f"it follows the accelerometer's tilt in {name}", differs, unit)
    return _Evidence("the movement fits both deg/s and rad/s")


def _factor_from_tilt(raw: RawSamples, acc: Stream) -> float | None:
    """Find the factor to rad/s, if any, with which the gyroscope explains how gravity turns."""
    width = round(acc.rate_hz / 2)
    count = min(len(acc) // width, _MAX_WINDOWS // 4) if width >= 4 else 0
    if count < 8:
        return None
    times_s = acc.times_s[: count * width]
    down = acc.samples[: count * width].reshape(count, width, 3).mean(axis=1)
    near = slice(0, int(np.searchsorted(raw.times_s, times_s[-1])) + 1)
    spin = np.column_stack([np.interp(times_s, raw.times_s[near], a) for a in raw.values[near].T])
    angle = np.cumsum(np.nan_to_num(spin), axis=0) / acc.rate_hz
    turned = np.diff(angle.reshape(count, width, 3).mean(axis=1), axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        down /= np.linalg.norm(down, axis=1, keepdims=True)
    seen = np.diff(down, axis=0)
    unbroken = np.diff(times_s[::width]) < 0.75
    clear = unbroken & (np.linalg.norm(seen, axis=1) > 5 * DEGREE)
    if clear.sum() < 5:
        return None
    seen, expected = seen[clear], np.cross((down[1:] + down[:-1]) / 2, turned)[clear]
    agreement, energy = float(np.sum(seen * expected)), float(np.sum(expected**2))
    if agreement <= 0.8 * np.sqrt(energy * np.sum(seen**2)):
        return None
    return agreement / energy


def _whole_numbers(sample: Floats) -> bool:
    return bool((sample == np.round(sample)).all())
