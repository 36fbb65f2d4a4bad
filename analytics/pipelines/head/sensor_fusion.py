"""Sensor fusion: estimates the up direction, and the rotation without the gyroscope's bias."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation
from vqf import offlineVQF

from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE

RATE_HZ = 50.0
TIME_CONSTANT_S = 1.0
_MAX_REST_STD, _MAX_BIAS = 1 * DEGREE, 6 * DEGREE  # a second

Fusion = Callable[[Floats, Floats], tuple[Floats, Floats]]  # acc and gyro, to up and rotation


def estimate_gyro_bias(gyro: Floats) -> Floats:
    """Estimate the gyroscope's bias from rest. For a head that never rests, it is a guess."""
    size = round(RATE_HZ)
    seconds = gyro[: len(gyro) // size * size].reshape(-1, size, 3)
    means = seconds.mean(axis=1)
    rests = (seconds.std(axis=1).max(axis=1) < _MAX_REST_STD) & (
        np.abs(means).max(axis=1) < _MAX_BIAS
    )
    if rests.any():
        return np.asarray(np.median(means[rests], axis=0))
    # Walking in laps shifts the mean, and only the median of the seconds is then small.
    guesses = (gyro.mean(axis=0), np.median(means, axis=0))
    smallest = min(guesses, key=lambda guess: float(np.linalg.norm(guess)))
    return np.asarray(smallest if np.abs(smallest).max() < _MAX_BIAS else np.zeros(3))


def by_vqf(acc: Floats, gyro: Floats) -> tuple[Floats, Floats]:
    """Fuse with Laidig and Seel's VQF, which also tracks the remaining bias as it changes."""
    gyro = np.ascontiguousarray(gyro)
    found = offlineVQF(gyro, np.ascontiguousarray(acc), None, 1 / RATE_HZ)
    attitude = Rotation.from_quat(found["quat6D"], scalar_first=True)
    return attitude.inv().apply([0.0, 0.0, 1.0]), gyro - found["bias"]


def by_complementary_filter(acc: Floats, gyro: Floats) -> tuple[Floats, Floats]:
    """Fuse as Ferlini et al., "Head Motion Tracking Through in-Ear Wearables" (EarComp 2019)."""
    measured_up = acc / np.maximum(np.linalg.norm(acc, axis=1, keepdims=True), 1e-9)
    steps, gain = Rotation.from_rotvec(-gyro / RATE_HZ).as_matrix(), 1 / (TIME_CONSTANT_S * RATE_HZ)
    up, now = np.empty_like(acc), measured_up[: round(RATE_HZ / 2)].mean(axis=0)
    for row, step in enumerate(steps):
        up[row] = now = (1 - gain) * (step @ now) + gain * measured_up[row]
    return up / np.maximum(np.linalg.norm(up, axis=1, keepdims=True), 1e-9), gyro


FUSIONS: dict[str, Fusion] = {"vqf": by_vqf, "complementary": by_complementary_filter}
