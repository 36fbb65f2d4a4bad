"""Finds the movement that hides breathing, and takes it out of the signal."""

import numpy as np
from scipy import ndimage, signal

from analytics.pipelines.resampling import Stretch
from analytics.pipelines.respiration.events import Flags
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE

SHAKING_ABOVE_HZ = 1.2  # faster than any breath
MAX_SHAKING = 0.4  # m/s², root mean square
MAX_HEAVING = 0.5  # m/s², in the acceleration's magnitude, which tilting does not change
MAX_TURNING = 30 * DEGREE  # a second
BURST = 4.0  # times the speed that is usual nearby
RMS_WINDOW_S = 1.0
BASELINE_S = 40.0  # two of the slowest breaths
BASELINE_PERCENTILE = 70  # above the pauses between breaths
MARGIN_S = 0.5
FADE_S = 1.5
MIN_STILL_S = 3.0


def speeds(stretch: Stretch) -> Floats:
    """Return how fast each accelerometer axis tilts and each gyroscope axis turns, less bias."""
    acc, gyro = stretch.values[:, :3], stretch.values[:, 3:]
    tilting = np.diff(acc, axis=0, prepend=acc[:1]) * stretch.rate_hz
    return np.column_stack([tilting, gyro - np.median(gyro, axis=0)])


def find_motion(stretch: Stretch) -> Flags:
    """Flag movement too strong to be anyone's breathing, and bursts far above this person's."""
    rate_hz, acc = stretch.rate_hz, stretch.values[:, :3]
    low_pass = signal.butter(4, SHAKING_ABOVE_HZ, fs=rate_hz, output="sos")
    magnitude = np.linalg.norm(acc, axis=1, keepdims=True)
    speed = speeds(stretch)
    tilting = _moving_rms(
        signal.sosfiltfilt(low_pass, speed[:, :3], axis=0, padtype="even"), rate_hz
    )
    turning = _moving_rms(speed[:, 3:], rate_hz)
    moving = (
        (_moving_rms(acc - signal.sosfiltfilt(low_pass, acc, axis=0), rate_hz) > MAX_SHAKING)
        | (_moving_rms(magnitude - np.median(magnitude), rate_hz) > MAX_HEAVING)
        | (turning > MAX_TURNING)
        | _bursts(tilting, rate_hz)
        | _bursts(turning, rate_hz)
    )
    # Widened and then narrowed again, which closes any still period too short to be of use.
    closing = round(MIN_STILL_S / 2 * rate_hz)
    wide = ndimage.maximum_filter1d(moving, 2 * (closing + round(MARGIN_S * rate_hz)) + 1)
    return np.asarray(ndimage.minimum_filter1d(wide, 2 * closing + 1), bool)


def still_speeds(stretch: Stretch, moving: Flags) -> Floats:
    """Return the speeds, zeroed during motion. That also removes changes of posture."""
    speed = speeds(stretch)
    # Faded, since a sharp cut would turn one sample's noise into a step.
    reach = round(FADE_S / 2 * stretch.rate_hz)
    inner = ndimage.minimum_filter1d((~moving).astype(float), 2 * reach + 1, mode="constant")
    gate = ndimage.uniform_filter1d(inner, 2 * reach + 1, mode="constant")[:, None]
    return np.asarray(gate * (speed - (gate * speed).sum(axis=0) / max(1.0, gate.sum())))


def _moving_rms(values: Floats, rate_hz: float) -> Floats:
    power = ndimage.uniform_filter1d((values**2).sum(axis=1), round(RMS_WINDOW_S * rate_hz))
    return np.asarray(np.sqrt(np.maximum(power, 0)))


def _bursts(level: Floats, rate_hz: float) -> Flags:
    usual = ndimage.percentile_filter(level, BASELINE_PERCENTILE, round(BASELINE_S * rate_hz))
    return np.asarray(level > BURST * usual + 1e-6)
