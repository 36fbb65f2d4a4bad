"""Measures a gyroscope's scale against the tilt that the accelerometer sees."""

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
# A measured factor within this ratio of another cannot be told from it.
TOLERANCE = 1.5

_OPENEARABLE_STEP = 0.007622 * DEGREE  # its library's scale, for a range that it never sets
_WINDOW_S = 0.5
_MAX_WINDOWS = 2000
_MAX_SAMPLES = 200_000
_MIN_TILT = 5 * DEGREE
_MIN_TILTS = 5
_MIN_CORRELATION = 0.8


def factor_from_tilt(values: NDArray[Any], times_s: Floats, acc: Stream) -> float | None:
    """Find the factor to rad/s, if any, with which the gyroscope explains how gravity turns."""
    width = max(round(acc.rate_hz * _WINDOW_S), 1)
    count = min(len(acc) // width, _MAX_WINDOWS, _MAX_SAMPLES // width) if width >= 4 else 0
    if count < 8:
        return None
    acc_times_s = acc.times_s[: count * width]
    near = slice(0, int(np.searchsorted(times_s, acc_times_s[-1])) + 1)
    with np.errstate(all="ignore"):
        spin = np.column_stack([np.interp(acc_times_s, times_s[near], a) for a in values[near].T])
        steps_s = np.diff(acc_times_s, prepend=acc_times_s[0])
        angle = np.cumsum(np.nan_to_num(spin) * steps_s[:, None], axis=0)
        turned = np.diff(angle.reshape(count, width, 3).mean(axis=1), axis=0)
        down = acc.samples[: count * width].reshape(count, width, 3).mean(axis=1, dtype=np.float64)
        down /= np.linalg.norm(down, axis=1, keepdims=True)
        seen, expected = np.diff(down, axis=0), np.cross((down[1:] + down[:-1]) / 2, turned)
        unbroken = np.diff(acc_times_s[::width]) < 1.5 * _WINDOW_S
        clear = unbroken & (np.linalg.norm(seen, axis=1) > _MIN_TILT)
        if clear.sum() < _MIN_TILTS:
            return None
        seen, expected = seen[clear], expected[clear]
        agreement, energy = float(np.sum(seen * expected)), float(np.sum(expected**2))
        agrees = agreement > _MIN_CORRELATION * np.sqrt(energy * np.sum(seen**2))
    return agreement / energy if agrees and energy else None


def reads_an_eighth(rad_s: NDArray[Any], times_s: Floats, acc: Stream | None) -> bool:
    """Detect OpenEarable 1's fault in a gyroscope of that device.

    The tilt decides where there is enough of it, since patched firmware may keep the step.
    """
    factor = factor_from_tilt(rad_s, times_s, acc) if acc else None
    return has_openearable_step(rad_s) if factor is None else 4 < factor < 16


def has_openearable_step(rad_s: NDArray[Any]) -> bool:
    """Return whether the values are whole multiples of that step, and not of eight times it."""
    with np.errstate(all="ignore"):
        counts = np.unique(np.asarray(rad_s[:5000], np.float64)) / _OPENEARABLE_STEP
    counts = counts[np.abs(counts) < 3000]
    whole = np.round(counts)
    return bool(
        len(counts) >= 10
        and np.mean(np.abs(counts - whole) < 0.1) > 0.95
        and np.mean(whole % 2 == 1) > 0.2
    )
