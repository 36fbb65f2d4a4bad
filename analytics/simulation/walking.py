"""A walk or a run."""

from dataclasses import dataclass

import numpy as np

from analytics.simulation.sensors import imu, wander
from ingest.recording import Recording
from ingest.timing import Floats
from ingest.units import DEGREE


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
    head = np.column_stack([wander(rng, times_s, degrees * DEGREE) for degrees in (1, 2, 6)])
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

    return Simulated(Recording(imu(rng, rate_hz, movement, head)), steps_s)


def _step_times(rng: np.random.Generator, duration_s: float, cadence_spm: float) -> Floats:
    if not cadence_spm:
        return np.empty(0)
    intervals_s = 60 / cadence_spm * rng.normal(1, 0.025, round(duration_s * cadence_spm / 60) + 5)
    steps_s = 2 + np.cumsum(intervals_s)
    return steps_s[steps_s < duration_s - 2]
