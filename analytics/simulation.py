"""Simulated ear-worn motion with known truth. It models the body and the sensor, not a detector."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ingest.recording import Kind, Recording, Stream
from ingest.timing import Floats
from ingest.units import DEGREE, GRAVITY

ACC_NOISE = 0.03  # m/s²
GYRO_NOISE = 0.1 * DEGREE
GYRO_BIAS = 1.5 * DEGREE


@dataclass(frozen=True)
class Simulated:
    recording: Recording
    step_times_s: Floats


def simulate_walk(
    rng: np.random.Generator, duration_s: float, cadence_spm: float, rate_hz: float = 50.0
) -> Simulated:
    """A walk or run between two seconds of standing at each end. Cadence 0 is standing only."""
    times_s = np.arange(round(duration_s * rate_hz), dtype=np.float64) / rate_hz
    steps_s = _step_times(rng, duration_s, cadence_spm)
    movement = np.zeros((len(times_s), 3))  # forward, left, up
    head = np.column_stack([_wander(rng, times_s, degrees * DEGREE) for degrees in (1, 2, 6)])
    if len(steps_s):
        # The phase counts steps: a whole number at each heel strike.
        period_s = 60 / cadence_spm
        knots_s = np.concatenate([[steps_s[0] - period_s], steps_s, [steps_s[-1] + period_s]])
        phase = np.interp(times_s, knots_s, np.arange(-1, len(steps_s) + 1))
        moving = np.clip(2 * np.minimum(phase + 0.75, len(steps_s) - 0.25 - phase), 0, 1)
        bounce = rng.uniform(0.8, 1.2) * 2.2 * (cadence_spm / 110) ** 2.5
        angle = 2 * np.pi * phase
        movement[:, 0] = 0.3 * bounce * np.sin(angle)
        movement[:, 1] = 0.5 * np.sin(angle / 2)
        movement[:, 2] = bounce * (np.cos(angle) + rng.uniform(0.1, 0.3) * np.cos(2 * angle + 0.6))
        movement *= moving[:, None]
        head[:, 1] += 1.5 * DEGREE * moving * np.sin(angle)

    in_ear = Rotation.from_rotvec(rng.normal(size=3))
    attitude = Rotation.from_euler("xyz", head) * in_ear
    acc = attitude.inv().apply(movement + np.array([0, 0, GRAVITY]))
    turns = (attitude[:-1].inv() * attitude[1:]).as_rotvec() * rate_hz
    gyro = np.vstack([turns, turns[-1:]]) + rng.normal(0, GYRO_BIAS, 3)
    streams = (
        Stream.timed(Kind.ACC, acc + rng.normal(0, ACC_NOISE, acc.shape), times_s),
        Stream.timed(Kind.GYRO, gyro + rng.normal(0, GYRO_NOISE, gyro.shape), times_s),
    )
    return Simulated(Recording(streams), steps_s)


def _step_times(rng: np.random.Generator, duration_s: float, cadence_spm: float) -> Floats:
    if not cadence_spm:
        return np.empty(0)
    intervals_s = 60 / cadence_spm * rng.normal(1, 0.025, round(duration_s * cadence_spm / 60) + 5)
    steps_s = 2 + np.cumsum(intervals_s)
    return steps_s[steps_s < duration_s - 2]


def _wander(rng: np.random.Generator, times_s: Floats, size: float) -> Floats:
    """The slow drift of a head that is looking around."""
    frequencies_hz, phases = rng.uniform(0.03, 0.3, 4), rng.uniform(0, 2 * np.pi, 4)
    return np.asarray(
        size / 2 * np.sin(2 * np.pi * np.outer(times_s, frequencies_hz) + phases).sum(1)
    )
