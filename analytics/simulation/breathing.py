"""Simulates the earbud motion of someone who keeps still and breathes.

The sizes are plausible ones. No recording from the ear with a breathing reference set them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from analytics.simulation.sensors import impact_sounds, imu
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE

BODY_HZ = 100.0  # the body is worked out at this rate, whatever the sensor's
NOD_DEGREES = 0.3  # from breath out to breath in, at 15 a minute
RISE_M_PER_DEGREE = 0.004  # the spine straightens as the chest fills
DRIFT_DEGREES = 0.05  # in the first second of a random walk
DRIFT_MEMORY_S = 30.0
HEARTBEAT = 0.05  # m/s²
BURST_S = 3.0


@dataclass(frozen=True)
class SimulatedBreathing:
    recording: Recording
    onsets_s: Floats  # of each breath in
    breaths_per_minute: float
    bursts: tuple[Span, ...]


def simulate_breathing(
    rng: np.random.Generator,
    duration_s: float,
    breaths_per_minute: float | tuple[float, float],
    rate_hz: float = 50.0,
    *,
    nod_degrees: float = NOD_DEGREES,
    drift_degrees: float = DRIFT_DEGREES,
    irregularity: float = 0.08,
    bursts_at_s: Sequence[float] = (),
) -> SimulatedBreathing:
    """Simulate breathing at one rate, or from a start to an end rate. A nod of 0 hides it."""
    body_s = np.arange(round(duration_s * BODY_HZ) + 1, dtype=np.float64) / BODY_HZ
    onsets_s = _onsets(rng, duration_s, breaths_per_minute, irregularity)
    count = np.interp(body_s, onsets_s, np.arange(len(onsets_s)))
    nod = nod_degrees * _volume(rng, count, np.diff(onsets_s), irregularity)

    head = DEGREE * (np.outer(nod, [rng.normal(0, 0.2), -1, rng.normal(0, 0.2)]))
    head += DEGREE * drift_degrees * _drift(rng, len(body_s)) * [0.7, 1, 1.5]
    rise = np.gradient(np.gradient(RISE_M_PER_DEGREE * nod, body_s), body_s)
    movement = np.outer(rise, [-0.5, 0, 1]) + np.outer(_heart(rng, body_s), [0.4, 0.1, 1])
    for start_s in bursts_at_s:
        turn, jolt = _burst(rng, (body_s - start_s) / BURST_S)
        head, movement = head + turn, movement + jolt

    times_s = np.arange(round(duration_s * rate_hz), dtype=np.float64) / rate_hz
    sensed = [
        np.column_stack([np.interp(times_s, body_s, column) for column in each.T])
        for each in (_anti_aliased(movement, rate_hz), head)
    ]
    return SimulatedBreathing(
        Recording(imu(rng, rate_hz, *sensed)),
        onsets_s[(onsets_s >= 0) & (onsets_s < duration_s)],
        float(60 * (count[-1] - count[0]) / duration_s),
        tuple(Span(start_s, start_s + BURST_S, "motion") for start_s in bursts_at_s),
    )


def simulate_unworn(
    rng: np.random.Generator, duration_s: float, rate_hz: float = 50.0
) -> Recording:
    """Simulate an earbud that nobody wears."""
    nothing = np.zeros((round(duration_s * rate_hz), 3))
    return Recording(imu(rng, rate_hz, nothing, nothing))


def _onsets(
    rng: np.random.Generator,
    duration_s: float,
    per_minute: float | tuple[float, float],
    irregularity: float,
) -> Floats:
    ends = np.broadcast_to(per_minute, 2)
    onsets_s = [-rng.uniform() * 60 / ends[0]]
    while onsets_s[-1] <= duration_s:
        period_s = 60 / np.interp(onsets_s[-1], [0, duration_s], ends)
        onsets_s.append(onsets_s[-1] + period_s * rng.lognormal(0, irregularity))
    return np.array(onsets_s)


def _volume(
    rng: np.random.Generator, count: Floats, periods_s: Floats, irregularity: float
) -> Floats:
    """Model lung volume: a quick breath in, a longer one out, a pause. Slow breaths are deeper."""
    breath, phase = np.minimum(count.astype(int), len(periods_s) - 1), count % 1
    full, empty = rng.uniform(0.25, 0.45), rng.uniform(0.7, 1.0)
    shape = (1 - np.cos(np.pi * np.interp(phase, [0, full, empty], [0, 1, 2]))) / 2
    depths = np.sqrt(periods_s / 4) * rng.lognormal(0, 2 * irregularity, len(periods_s))
    return np.asarray(depths[breath] * shape)


def _drift(rng: np.random.Generator, samples: int) -> Floats:
    """Model a random walk that the neck smooths, and slowly pulls back."""
    steps = rng.normal(0, BODY_HZ**-0.5, (samples, 3))
    walk = signal.lfilter([1], [1, -np.exp(-1 / (DRIFT_MEMORY_S * BODY_HZ))], steps, axis=0)
    return np.asarray(signal.sosfilt(signal.butter(2, 2, fs=BODY_HZ, output="sos"), walk, axis=0))


def _heart(rng: np.random.Generator, times_s: Floats) -> Floats:
    """Model the body's recoil from each beat."""
    beats_s = np.cumsum(60 / rng.uniform(55, 90) * rng.normal(1, 0.04, 2 * round(times_s[-1]) + 2))
    sizes = HEARTBEAT * rng.normal(1, 0.1, len(beats_s))
    return impact_sounds(times_s, beats_s, sizes, ring_hz=5.0, decay_s=0.15)


def _burst(rng: np.random.Generator, progress: Floats) -> tuple[Floats, Floats]:
    """Model a shift in the seat, which leaves the head at a new angle."""
    progress = np.clip(progress, 0, 1)[:, None]
    shaking = np.sin(np.pi * progress) ** 2 * np.sin(2 * np.pi * rng.uniform(2, 7, 3) * progress)
    settled = rng.normal(0, 8, 3) * (1 - np.cos(np.pi * progress)) / 2
    return DEGREE * (settled + 4 * shaking), 0.8 * shaking


def _anti_aliased(movement: Floats, rate_hz: float) -> Floats:
    if rate_hz >= BODY_HZ:
        return movement
    low_pass = signal.butter(2, 0.4 * rate_hz, fs=BODY_HZ, output="sos")
    return np.asarray(signal.sosfilt(low_pass, movement, axis=0))
