"""Simulates rhythmic movement other than walking: jumps, push-ups, nodding and chewing."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from analytics.simulation.sensors import head_drift, impact_sounds, imu, in_ear_microphone
from analytics.simulation.walking import heartbeat
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE, GRAVITY

REST_S = 2.0  # before and after
EAR_FROM_NECK_M = (0.02, 0.1)  # in front of the joint, and above it


@dataclass(frozen=True)
class SimulatedRepetitions:
    recording: Recording
    times_s: Floats  # when each repetition starts; for a jump, the take-off


def simulate_jumps(
    rng: np.random.Generator, count: int, height_m: float, rate_hz: float = 100.0
) -> SimulatedRepetitions:
    """Simulate jumps from a standstill, three seconds apart."""
    speed = np.sqrt(2 * GRAVITY * height_m)
    flight_s, crouch_s, push_s, landing_s = 2 * speed / GRAVITY, 0.5, 0.25, 0.15
    times_s = _sample_times(3.0 * count, rate_hz)
    takeoffs_s = REST_S + 1 + 3.0 * np.arange(count) + rng.uniform(-0.1, 0.1, count)
    movement = np.zeros((len(times_s), 3))
    for takeoff_s in takeoffs_s:
        since_s = times_s - takeoff_s
        movement[(since_s >= 0) & (since_s < flight_s), 2] = -GRAVITY
        for start_s, lasts_s, speed_gained in [
            (-push_s - crouch_s, crouch_s, -0.8),
            (-push_s, push_s, speed + 0.8),
            (flight_s, landing_s, speed + 0.5),
            (flight_s + landing_s, crouch_s, -0.5),
        ]:
            arch = np.sin(np.pi * np.clip((since_s - start_s) / lasts_s, 0, 1))
            movement[:, 2] += speed_gained * np.pi / (2 * lasts_s) * arch
    return SimulatedRepetitions(
        Recording(imu(rng, rate_hz, movement, _head_drift(rng, times_s))), takeoffs_s
    )


def simulate_push_ups(
    rng: np.random.Generator, count: int, period_s: float = 1.5, rate_hz: float = 50.0
) -> SimulatedRepetitions:
    """Simulate push-ups, with the body as a plank that pivots on the toes."""
    times_s, starts_s, phase = _cycles(rng, count, period_s, rate_hz)
    height_m = -rng.uniform(0.28, 0.4) * np.sin(np.pi * phase) ** 2
    movement, head = np.zeros((len(times_s), 3)), _head_drift(rng, times_s)
    movement[:, 2] = _acceleration(height_m, rate_hz)
    head[:, 1] += 70 * DEGREE - height_m / 1.5
    return SimulatedRepetitions(Recording(imu(rng, rate_hz, movement, head)), starts_s)


def simulate_nodding(
    rng: np.random.Generator, count: int, period_s: float = 0.6, rate_hz: float = 50.0
) -> SimulatedRepetitions:
    times_s, starts_s, phase = _cycles(rng, count, period_s, rate_hz)
    head = _head_drift(rng, times_s)
    head[:, 1] += rng.uniform(15, 30) * DEGREE * np.sin(np.pi * phase) ** 2
    (ahead_m, above_m), sin, cos = EAR_FROM_NECK_M, np.sin(head[:, 1]), np.cos(head[:, 1])
    movement = np.zeros((len(times_s), 3))
    movement[:, 0] = _acceleration(ahead_m * cos + above_m * sin, rate_hz)
    movement[:, 2] = _acceleration(above_m * cos - ahead_m * sin, rate_hz)
    return SimulatedRepetitions(Recording(imu(rng, rate_hz, movement, head)), starts_s)


def simulate_chewing(
    rng: np.random.Generator,
    count: int,
    period_s: float = 0.7,
    rate_hz: float = 50.0,
    audio_rate_hz: float = 4000.0,
) -> SimulatedRepetitions:
    """Simulate chewing: the jaw nudges the earbud and squeezes the canal, and teeth meet food."""
    times_s, starts_s, phase = _cycles(rng, count, period_s, rate_hz)
    opening = np.sin(np.pi * phase) ** 2
    movement = np.outer(_acceleration(opening, rate_hz), rng.uniform(0.0005, 0.002, 3))
    head = _head_drift(rng, times_s)
    head[:, 1] += 0.5 * DEGREE * opening

    fine_s = np.arange(round(len(times_s) / rate_hz * audio_rate_hz)) / audio_rate_hz
    leak = signal.butter(1, 2, "high", fs=audio_rate_hz, output="sos")  # no seal holds a pressure
    swell = signal.sosfilt(leak, rng.uniform(0.15, 0.3) * np.interp(fine_s, times_s, opening))
    bites_s, sizes = starts_s + 0.85 * period_s, 0.04 * rng.lognormal(0, 0.25, count)
    teeth = impact_sounds(fine_s, bites_s, sizes, 35, 0.03)
    crunch = np.abs(impact_sounds(fine_s, bites_s, sizes, 4, 0.06)) * rng.normal(0, 4, len(fine_s))
    sound = in_ear_microphone(rng, audio_rate_hz, swell + teeth + crunch + heartbeat(rng, fine_s))
    return SimulatedRepetitions(Recording((*imu(rng, rate_hz, movement, head), sound)), starts_s)


def _sample_times(moving_s: float, rate_hz: float) -> Floats:
    return np.arange(round((moving_s + 2 * REST_S) * rate_hz), dtype=np.float64) / rate_hz


def _cycles(
    rng: np.random.Generator, count: int, period_s: float, rate_hz: float
) -> tuple[Floats, Floats, Floats]:
    """Return the samples' times, each cycle's start, and a phase that counts cycles."""
    edges_s = REST_S + np.append(0, np.cumsum(period_s * rng.normal(1, 0.04, count)))
    times_s = _sample_times(edges_s[-1] - REST_S, rate_hz)
    return times_s, edges_s[:-1], np.interp(times_s, edges_s, np.arange(count + 1))


def _head_drift(rng: np.random.Generator, times_s: Floats) -> Floats:
    return np.column_stack([head_drift(rng, times_s, degrees * DEGREE) for degrees in (1, 2, 3)])


def _acceleration(position_m: Floats, rate_hz: float) -> Floats:
    return np.asarray(np.gradient(np.gradient(position_m)) * rate_hz**2)
