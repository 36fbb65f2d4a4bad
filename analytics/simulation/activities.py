"""Simulates a sequence of activities, in an earbud's motion sensors and in-ear microphones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.spatial.transform import Rotation

from analytics.simulation.sensors import head_drift, impact_sounds, imu, in_ear_microphone
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE

EAR_ABOVE_NECK_M = 0.08
EAR_BESIDE_NECK_M = 0.07
HEART_HZ = 1.15


@dataclass(frozen=True)
class _Activity:
    """A movement that repeats. Sizes are amplitudes, for an average person."""

    rate_hz: float
    bounce: float = 0.0  # m/s², of the whole body
    jaw: float = 0.0  # m/s², as the ear canal's wall moves the earbud
    pitch_deg: float = 0.0
    yaw_deg: float = 0.0
    knock: float = 0.0  # of full scale, once in each cycle
    ring_hz: float = 20.0
    decay_s: float = 0.05


ACTIVITIES = {
    "still": _Activity(0.25, pitch_deg=0.1),  # breathing
    "walking": _Activity(1.8, bounce=2.2, pitch_deg=1.5, knock=0.15, ring_hz=18),
    "running": _Activity(2.7, bounce=9.0, pitch_deg=3, knock=0.45, ring_hz=24, decay_s=0.04),
    "chewing": _Activity(1.4, jaw=0.25, pitch_deg=0.4, knock=0.06, ring_hz=9, decay_s=0.1),
    "drinking": _Activity(0.8, jaw=0.1, pitch_deg=1, knock=0.03, ring_hz=35, decay_s=0.08),
    "nodding": _Activity(1.5, pitch_deg=10),
    "shaking": _Activity(1.5, yaw_deg=20),
}


def simulate_activities(
    rng: np.random.Generator,
    plan: Sequence[tuple[str, float]],
    rate_hz: float = 50.0,
    audio_rate_hz: float | None = None,
    ears: int = 2,
) -> Recording:
    """Simulate `plan`: names from `ACTIVITIES`, each with its seconds. The spans are the truth.

    Each call is another person, with their own pace, vigour, skull and angle of the earbud.
    """
    ends_s = np.cumsum([0, *(duration_s for _, duration_s in plan)]).tolist()
    spans = [Span(ends_s[at], ends_s[at + 1], name) for at, (name, _) in enumerate(plan)]
    pace, vigour, skull = rng.uniform(0.9, 1.1), rng.uniform(0.8, 1.2), rng.uniform(0.85, 1.15)
    cycles_s = [_cycles(rng, span, pace * ACTIVITIES[span.label].rate_hz) for span in spans]

    times_s = np.arange(round(ends_s[-1] * rate_hz), dtype=np.float64) / rate_hz
    movement = np.zeros((len(times_s), 3))
    head = np.column_stack([head_drift(rng, times_s, degrees * DEGREE) for degrees in (1, 2, 6)])
    for span, starts_s in zip(spans, cycles_s, strict=True):
        moved, turned = _motion(times_s, span, starts_s)
        movement += vigour * moved
        head += vigour * turned
    # The ear is off the axes that the head turns about, so turning also moves it.
    ear_m = Rotation.from_euler("xyz", head).apply([0, EAR_BESIDE_NECK_M, EAR_ABOVE_NECK_M])
    movement += np.gradient(np.gradient(ear_m, axis=0), axis=0) * rate_hz**2
    streams = [*imu(rng, rate_hz, movement, head)]

    if audio_rate_hz:
        times_s = np.arange(round(ends_s[-1] * audio_rate_hz), dtype=np.float64) / audio_rate_hz
        beats_s = _cycles(rng, Span(0, ends_s[-1], ""), pace * HEART_HZ)
        body = impact_sounds(times_s, beats_s, np.full(len(beats_s), 0.005), 25 * skull, 0.03)
        for span, starts_s in zip(spans, cycles_s, strict=True):
            activity, at_s = ACTIVITIES[span.label], starts_s[starts_s < span.end_s]
            sizes = vigour * activity.knock * rng.uniform(0.8, 1.2, len(at_s))
            body += impact_sounds(times_s, at_s, sizes, skull * activity.ring_hz, activity.decay_s)
        streams.append(in_ear_microphone(rng, audio_rate_hz, body, ears))
    return Recording(tuple(streams), tuple(spans))


def simulate_fit_test(rng: np.random.Generator, sealed: bool, rate_hz: float = 16_000) -> Recording:
    """Simulate tones of 300 and 1500 Hz in the open air at 1 s, and in the ear at 4 s.

    A sealed canal holds the speaker's low frequencies in, and damps the high ones.
    """
    times_s = np.arange(round(5 * rate_hz), dtype=np.float64) / rate_hz
    played = np.zeros(len(times_s))
    for start_s, tone_hz in ((1.0, 300), (1.2, 1500), (4.0, 300), (4.2, 1500)):
        during = (start_s <= times_s) & (times_s < start_s + 0.1)
        played += 0.03 * during * np.sin(2 * np.pi * tone_hz * times_s)
    canal = signal.butter(3, 350 if sealed else 1200, fs=rate_hz, output="sos")
    heard = np.where(times_s < 2.5, played, (10 if sealed else 1.5) * signal.sosfilt(canal, played))
    handling = impact_sounds(times_s, np.array([2.4, 2.9]), np.array([0.5, 0.3]), 60, 0.02)
    return Recording((in_ear_microphone(rng, rate_hz, heard + handling),))


def _cycles(rng: np.random.Generator, span: Span, rate_hz: float) -> Floats:
    """Return when each cycle starts, until after the span's end."""
    count = round(1.2 * (span.end_s - span.start_s) * rate_hz) + 2
    return np.cumsum(np.append(span.start_s, rng.normal(1, 0.03, count) / rate_hz))


def _motion(times_s: Floats, span: Span, starts_s: Floats) -> tuple[Floats, Floats]:
    """Return the ear's acceleration forward, left and up, and the head's roll, pitch and yaw."""
    activity = ACTIVITIES[span.label]
    angle = 2 * np.pi * np.interp(times_s, starts_s, np.arange(len(starts_s)))
    edge = np.clip(np.minimum(times_s - span.start_s, span.end_s - times_s) / 0.5, 0, 1)
    swell = np.sin(np.pi / 2 * edge)[:, None] ** 2
    up = np.cos(angle) + 0.2 * np.cos(2 * angle + 0.6)
    moved = activity.bounce * np.column_stack([0.3 * np.sin(angle), 0.2 * np.sin(angle / 2), up])
    moved += activity.jaw * np.outer(np.maximum(np.sin(angle), 0) ** 3, [0.7, 0.5, -0.5])
    turned = np.outer(np.sin(angle), [0, activity.pitch_deg, activity.yaw_deg]) * DEGREE
    return swell * moved, swell * turned
