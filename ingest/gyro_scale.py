"""Measures a gyroscope's scale against the tilt that the accelerometer sees."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.recording import Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE

EIGHTH_WARNING = (
    "gyro reads an eighth of the true turning, as OpenEarable 1's firmware makes it. "
    "It was multiplied by 8."
)

_OPENEARABLE_STEP = 0.007622 * DEGREE  # its library's scale, for a range that it never sets
# A head that turns also swings the sensor, which looks like more tilt. Long windows average that
# out, and short ones see quick turns. Each has the ratio within which its factor is to be trusted.
_WINDOWS_S = {1.0: 1.5, 0.5: 1.8}
_MAX_SAMPLES = 60_000
_MAX_RATE_HZ = 50.0
_MIN_TILT = 3 * DEGREE
_MIN_TILTS = 4
_MIN_CORRELATION = 0.85


@dataclass(frozen=True)
class TiltFactor:
    """The factor to rad/s with which a gyroscope explains how gravity turns."""

    value: float
    tolerance: float

    def fits(self, factor: float) -> bool:
        return 1 / self.tolerance < self.value / factor < self.tolerance


def factor_from_tilt(values: NDArray[Any], times_s: Floats, acc: Stream) -> float | None:
    """Find the factor to rad/s, if any, with which the gyroscope explains how gravity turns."""
    found = measure_scale(values, times_s, acc)
    return found.value if found else None


def measure_scale(values: NDArray[Any], times_s: Floats, acc: Stream) -> TiltFactor | None:
    """Regress the change of gravity's direction on the turning. None if the two do not agree."""
    if acc.rate_hz < 8 or len(acc) < 2 * acc.rate_hz:
        return None
    step = max(1, int(acc.rate_hz // _MAX_RATE_HZ))
    count, rate_hz = min(len(acc) // step, _MAX_SAMPLES), acc.rate_hz / step
    fine_s = acc.times_s[: count * step]
    near = slice(0, int(np.searchsorted(times_s, fine_s[-1])) + 1)
    with np.errstate(all="ignore"):
        spin = np.column_stack([np.interp(fine_s, times_s[near], axis) for axis in values[near].T])
        spin, force = (
            fine.reshape(count, step, 3).mean(axis=1, dtype=np.float64)
            for fine in (spin, acc.samples[: count * step])
        )
        at_s = fine_s[::step]
        steps_s = np.diff(at_s, prepend=at_s[0])
        broken = ~np.isfinite(force + spin).all(axis=1) | (steps_s > 0.25)
        broken |= (at_s < times_s[0]) | (at_s > times_s[-1])
        force[broken], spin[broken], steps_s[broken] = 0, 0, 0
        half = round(rate_hz / 4)
        down = _moving_mean(np.pad(force, ((half, half), (0, 0)), "edge"), 2 * half + 1)
        lengths = np.linalg.norm(down, axis=1, keepdims=True)
        swept = np.nan_to_num(down / lengths) * steps_s[:, None]
        # The tilt seen, the tilt that the gyroscope predicts, and what a bias on each axis adds.
        tilts = [force / np.median(lengths), np.cumsum(np.cross(swept, spin), axis=0)]
        tilts += [np.cumsum(np.cross(swept, axis), axis=0) for axis in np.eye(3)]
        for window_s, tolerance in _WINDOWS_S.items():
            if factor := _regress(np.stack(tilts, axis=2), broken, round(window_s * rate_hz)):
                return TiltFactor(factor, tolerance)
    return None


def _regress(tilts: Floats, broken: NDArray[np.bool_], width: int) -> float | None:
    def smooth(values: Floats) -> Floats:
        return _moving_mean(_moving_mean(values, width), width)[:: max(1, width // 2)]

    if len(tilts) < 4 * width:
        return None
    smoothed, whole = smooth(tilts), smooth(broken.astype(np.float64)) < 1e-9
    changes = (smoothed[2:] - smoothed[:-2])[whole[2:] & whole[:-2]]
    clear = np.linalg.norm(changes[:, :, 0], axis=1) > _MIN_TILT
    if clear.sum() < _MIN_TILTS or not np.isfinite(changes).all():
        return None
    both, bias = np.hsplit(changes.reshape(-1, 5), [2])
    seen, expected = (both - bias @ np.linalg.lstsq(bias, both, rcond=1e-3)[0]).T
    agreement, energy = float(seen @ expected), float(expected @ expected)
    agrees = agreement > _MIN_CORRELATION * np.sqrt(energy * (seen @ seen))
    # A steady turn is all taken for bias, and leaves only noise to compare.
    return agreement / energy if agrees and energy > 1e-3 * (both[:, 1] @ both[:, 1]) else None


def _moving_mean(values: Floats, width: int) -> Floats:
    sums = np.cumsum(values, axis=0)
    return np.concatenate([sums[width - 1 : width], sums[width:] - sums[:-width]]) / width


def describe_mismatch(ratio: float) -> str:
    return (
        f"the accelerometer tilts {ratio:.3g} times as far as the gyroscope turns, "
        "so the gyroscope's scale or the rate is off"
    )


def nearest_range_ratio(ratio: float) -> float:
    """Round a measured ratio to the likely one: a sensor's ranges are powers of two apart."""
    likely = (2.0 ** round(math.log2(ratio)), DEGREE, 1 / DEGREE)
    return next((near for near in likely[::-1] if abs(math.log(ratio / near)) < 0.25), ratio)


def reads_an_eighth(rad_s: NDArray[Any], times_s: Floats, acc: Stream | None) -> bool:
    """Detect OpenEarable 1's fault in a gyroscope of that device.

    The tilt decides where there is enough of it, since patched firmware may keep the step.
    """
    factor = factor_from_tilt(rad_s, times_s, acc) if acc else None
    return has_openearable_step(rad_s) if factor is None else 4 < factor < 32


def has_openearable_step(rad_s: NDArray[Any]) -> bool:
    """Return whether the values are whole multiples of that step, and not of eight times it."""
    with np.errstate(all="ignore"):
        counts = np.unique(np.asarray(rad_s[:5000], np.float64)) / _OPENEARABLE_STEP
    counts = counts[np.abs(counts) < 3000]
    whole = np.round(counts)
    if len(counts) < 10 or np.mean(np.abs(counts - whole) < 0.1) < 0.95:
        return False
    # Other libraries' steps for the same range are 0.1% larger.
    return bool(abs(counts @ whole / (whole @ whole) - 1) < 4e-4 and np.mean(whole % 2) > 0.2)
