"""Simulates a walk or a run, as motion and as in-ear audio."""

from dataclasses import dataclass

import numpy as np

from analytics.simulation.sensors import head_drift, impact_sounds, imu, in_ear_microphone
from ingest.recording import Recording, Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE


@dataclass(frozen=True)
class SimulatedWalk:
    recording: Recording
    step_times_s: Floats


def simulate_walk(
    rng: np.random.Generator, duration_s: float, cadence_spm: float, rate_hz: float = 50.0
) -> SimulatedWalk:
    """Simulate a walk or run with 2 s of standing at each end. Cadence 0 is standing only."""
    times_s = np.arange(round(duration_s * rate_hz), dtype=np.float64) / rate_hz
    steps_s = _step_times(rng, duration_s, cadence_spm)
    movement = np.zeros((len(times_s), 3))  # forward, left, up
    head = np.column_stack([head_drift(rng, times_s, degrees * DEGREE) for degrees in (1, 2, 6)])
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

    return SimulatedWalk(Recording(imu(rng, rate_hz, movement, head)), steps_s)


def simulate_walk_audio(
    rng: np.random.Generator,
    walk: SimulatedWalk,
    rate_hz: float = 4000.0,
    ears: int = 1,
    sealed: bool = True,
) -> Stream:
    """Simulate what an in-ear microphone hears of that walk, on the clock of its accelerometer."""
    times_s = np.arange(round(walk.recording.duration_s * rate_hz), dtype=np.float64) / rate_hz
    steps_s = walk.step_times_s
    sizes = rng.uniform(0.15, 0.35) * rng.lognormal(0, 0.15, len(steps_s))
    sizes[::2] *= rng.uniform(0.7, 1)  # the foot on the other side from the ear
    ring_hz = rng.uniform(18, 32)
    heels = impact_sounds(times_s, steps_s, sizes, ring_hz, 0.045)
    soles = impact_sounds(
        times_s, steps_s + rng.uniform(0.06, 0.1), 0.4 * sizes, 1.3 * ring_hz, 0.03
    )
    return in_ear_microphone(rng, rate_hz, heels + soles + heartbeat(rng, times_s), ears, sealed)


def heartbeat(rng: np.random.Generator, times_s: Floats) -> Floats:
    """Model the two sounds of each beat, which a sealed ear always has."""
    period_s = 60 / rng.uniform(60, 90)
    beats_s = np.cumsum(period_s * rng.normal(1, 0.03, round(times_s[-1] / period_s) + 1))
    sizes = np.full(len(beats_s), rng.uniform(0.002, 0.006))
    first = impact_sounds(times_s, beats_s, sizes, 25, 0.03)
    return first + impact_sounds(times_s, beats_s + 0.3, 0.6 * sizes, 35, 0.02)


def _step_times(rng: np.random.Generator, duration_s: float, cadence_spm: float) -> Floats:
    if not cadence_spm:
        return np.empty(0)
    intervals_s = 60 / cadence_spm * rng.normal(1, 0.025, round(duration_s * cadence_spm / 60) + 5)
    steps_s = 2 + np.cumsum(intervals_s)
    return steps_s[steps_s < duration_s - 2]
