"""What a sensor's values show about their unit."""

import math
from dataclasses import dataclass

import numpy as np

from ingest.gravity import gravity_length
from ingest.gyro_scale import (
    describe_mismatch,
    has_openearable_step,
    measure_scale,
    nearest_range_ratio,
)
from ingest.recording import Stream
from ingest.sample_rates import Floats, measure_rate_hz
from ingest.stream_kinds import DEGREE, QUANTITY_SPECS, Kind
from ingest.units import Unit, parse_unit

MAX_GYRO_RAD_S = Kind.GYRO.spec.max_value or math.inf
OPENEARABLE_1, OPENEARABLE_2 = "OpenEarable 1", "OpenEarable 2"
_COUNTS_PER_DEG_S = (262.4, 131, 65.5, 32.8, 16.4)
_SWING_SLACK = 4.0  # artefacts and mains hum, which are no reason to doubt a stated unit


@dataclass(frozen=True)
class RawSamples:
    """Samples as the file has them, with what the format and the header say of their unit."""

    quantity: str
    values: Floats
    times_s: Floats
    format_unit: str = ""
    header_unit: str = ""
    device: str = ""  # where the format shows it, and its faults matter


@dataclass(frozen=True)
class Evidence:
    observed: str
    contradicts: bool = False  # the stated unit
    unit: Unit | None = None  # the one that the values fit
    certain: bool = True  # the values alone settle that unit; otherwise it is only a suggestion
    impossible: bool = True  # a contradicted unit cannot be right; otherwise it is only doubtful


def examine(raw: RawSamples, stated: Unit | None, acc: Stream | None) -> Evidence:
    sample = raw.values[:: max(1, len(raw.values) // 20_000)]
    sample = sample[np.isfinite(sample).all(axis=1)]
    spec = QUANTITY_SPECS[raw.quantity]
    if not len(sample):
        return Evidence("no row is complete")
    if raw.quantity in ("acc", "gravity"):
        return _gravity(raw, stated)
    if raw.quantity == "gyro":
        return _gyro(raw, sample, stated, acc)
    if raw.quantity == "mag":
        return _mag(sample, stated)
    if spec.typical_swing:
        return _swing(raw, sample, stated, *spec.typical_swing)
    if spec.typical:
        level = float(np.median(sample))
        observed = f"the typical value is {level:.4g}"
        if stated and _fits(raw, level, stated):
            return Evidence(observed)
        counts = spec.scale_free and whole_numbers(sample)
        return Evidence(observed, True, None if counts else _fitting(raw, level))
    return Evidence("they could be in several units")


def whole_numbers(sample: Floats) -> bool:
    return bool((sample == np.round(sample)).all())


def _fits(raw: RawSamples, level: float, unit: Unit, slack: float = 1.0) -> bool:
    low, high = QUANTITY_SPECS[raw.quantity].typical or (-math.inf, math.inf)
    return low / slack <= level * unit.factor + unit.offset <= high * slack


def _fitting(raw: RawSamples, level: float) -> Unit | None:
    names = QUANTITY_SPECS[raw.quantity].inferred_units
    units = (parse_unit(raw.quantity, name) for name in names)
    return next((unit for unit in units if _fits(raw, level, unit)), None)


def _gravity(raw: RawSamples, stated: Unit | None) -> Evidence:
    gravity = gravity_length(raw.values, raw.times_s)
    level = gravity.median
    observed = f"gravity measures {level:.4g} in the file's numbers"
    if level < 0.5:
        observed += " (acc must include gravity; name columns without it user_acc_x and so on)"
    # Less than a second of a jump or a shake does not average out to gravity.
    brief = raw.times_s[-1] - raw.times_s[0] < 1
    if stated and _fits(raw, level, stated, 2.0 if brief else 1.0):
        return Evidence(observed)
    if unit := _fitting(raw, level):
        # Movement without gravity can average 1 m/s^2 by chance, but not steadily, and not 10.
        return Evidence(
            observed, True, unit, certain=level > 2 or (gravity.steady and not (brief and stated))
        )
    if gravity.steady and 12.8 < level < 40_000:
        per_g = min((1000, *(2**n for n in range(4, 16))), key=lambda n: abs(math.log(level / n)))
        unit = parse_unit("acc", "mg" if per_g == 1000 else f"g/{per_g}")
        return Evidence(observed, True, unit if _fits(raw, level, unit) else None, certain=False)
    return Evidence(observed, True, impossible=gravity.steady or not stated or level < 0.5)


def _mag(sample: Floats, stated: Unit | None) -> Evidence:
    strength = float(np.median(np.linalg.norm(sample, axis=1)))
    observed = f"the field's typical strength is {strength:.4g} (the Earth's is 25 to 65 uT)"
    if stated:  # An earbud's own magnets add thousands of microtesla.
        return Evidence(observed, not 5 <= strength * stated.factor <= 20_000, impossible=False)
    if 0.2 <= strength <= 2:  # or else normalized, so this is only a suggestion
        return Evidence(observed, unit=parse_unit("mag", "gauss"), certain=False)
    like_earth = 20 <= strength <= 100 and not whole_numbers(sample)
    return Evidence(observed, unit=parse_unit("mag", "uT") if like_earth else None)


def _swing(
    raw: RawSamples, sample: Floats, stated: Unit | None, low: float, high: float
) -> Evidence:
    """Check a waveform's size: its spread within a second, about that second's straight line."""
    width = int(min(max(measure_rate_hz(raw.times_s[:5000]), 8), len(raw.values)))
    count = len(raw.values) // width
    starts = np.arange(0, count, max(1, count // 100)) * width
    windows = raw.values[starts[:, None] + np.arange(width)]
    windows = windows - windows.mean(axis=1, keepdims=True)
    ramp = np.linspace(-1, 1, width)[:, None]
    spreads = (windows - ramp * (windows * ramp).sum(1, keepdims=True) / (ramp**2).sum()).std(1)
    spreads = spreads[spreads > 1e-9 * np.abs(sample).max()]
    if not len(spreads):
        return Evidence("the values never change")
    swing, spec = float(np.median(spreads)), QUANTITY_SPECS[raw.quantity]
    observed = f"it swings by {swing:.3g} (usual: {low:g} to {high:g} {spec.unit})"
    if stated and low / _SWING_SLACK <= swing * stated.factor <= high * _SWING_SLACK:
        return Evidence(observed)
    units = (parse_unit(raw.quantity, name) for name in spec.inferred_units)
    unit = next((unit for unit in units if low <= swing * unit.factor <= high), None)
    # Only EEG is told by its size: other waveforms come amplified by any gain.
    certain = raw.quantity == "eeg" and not stated and not whole_numbers(sample)
    return Evidence(observed, True, unit, certain, impossible=False)


def _gyro(raw: RawSamples, sample: Floats, stated: Unit | None, acc: Stream | None) -> Evidence:
    degrees = parse_unit("gyro", "deg/s")
    tilt = measure_scale(raw.values, raw.times_s, acc) if acc else None
    peak = float(np.quantile(np.abs(sample), 0.999))
    too_fast = peak * (stated.factor if stated else 1.0) > MAX_GYRO_RAD_S
    counts = peak > 0 and whole_numbers(sample) and not (stated and stated.counts)
    if counts and (too_fast or stated is None) and not (tilt and tilt.fits(DEGREE)):
        observed = f"they are whole numbers up to {peak:.0f}, as raw counts are"
        return Evidence(observed, True, _nearest_range(tilt.value) if tilt else None, certain=False)

    scale = (stated or degrees).factor
    stepped = has_openearable_step(raw.values[:5000] * scale)
    suspect = stepped or raw.device == OPENEARABLE_1
    if (suspect and 4 < tilt.value / scale < 32) if tilt else stepped:
        observed = "it reads an eighth of the truth, as OpenEarable 1's firmware makes it"
        if raw.device == OPENEARABLE_2:
            observed = "its steps are those of firmware that reads an eighth of the truth"
        unit = _times(stated or degrees, 8)
        return Evidence(observed, True, unit, raw.device != OPENEARABLE_2, impossible=False)
    if tilt is None:
        if too_fast:
            slower = degrees if peak * DEGREE <= MAX_GYRO_RAD_S else None
            return Evidence(
                f"values reach {peak:.4g}, too fast for {stated.name if stated else 'rad/s'}",
                True,
                slower,
            )
        return Evidence("the movement fits both deg/s and rad/s")
    if stated and tilt.fits(stated.factor):
        return Evidence("it follows the accelerometer's tilt")
    for unit in (parse_unit("gyro", "rad/s"), degrees):
        if tilt.fits(unit.factor):
            observed = f"it follows the accelerometer's tilt in {unit.name}"
            return Evidence(observed, True, unit, impossible=too_fast)
    basis = stated or (degrees if tilt.value < 0.4 else parse_unit("gyro", "rad/s"))
    ratio = tilt.value / basis.factor
    observed = describe_mismatch(ratio) + ("" if stated else f" in {basis.name}")
    unit = _times(basis, nearest_range_ratio(ratio))
    return Evidence(observed, True, unit, certain=False, impossible=too_fast)


def _nearest_range(factor: float) -> Unit:
    per_deg_s = DEGREE / factor
    nearest = min((*_COUNTS_PER_DEG_S, 1000), key=lambda n: abs(math.log(per_deg_s / n)))
    if abs(math.log(per_deg_s / nearest)) > 0.4:
        return _times(parse_unit("gyro", "deg/s"), 1 / per_deg_s)
    return parse_unit("gyro", "mdeg/s" if nearest == 1000 else f"deg/s/{nearest:g}")


def _times(unit: Unit, ratio: float) -> Unit:
    """Return the gyroscope's unit that makes values `ratio` times as large."""
    name, _, divisor = unit.name.rpartition("/") if unit.counts else (unit.name, "", "1")
    per_unit = float(np.clip(float(divisor) / ratio, 1e-6, 1e9))
    digits = np.format_float_positional(per_unit, 4, fractional=False, trim="-")
    return parse_unit("gyro", f"{name}/{digits}")
