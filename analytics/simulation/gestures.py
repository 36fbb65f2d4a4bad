"""Simulates head gestures in the IMU, and finger gestures on the face in in-ear audio."""

from collections.abc import Sequence

import numpy as np
from scipy import signal
from scipy.spatial.transform import Rotation

from analytics.simulation.sensors import head_drift, impact_sounds, imu, in_ear_microphone
from ingest.recording import Recording, Span, Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE, Kind

# The axis (roll, pitch, yaw), the angle in degrees, the seconds, and the swings out and back.
HEAD_GESTURES = {
    "nod": (1, 18, 0.9, (1,)),
    "double_nod": (1, 14, 1.3, (1, 1)),
    "look_up": (1, 22, 1.1, (-1,)),
    "shake": (2, 20, 1.3, (1, -1, 1)),
    "turn_left": (2, 35, 1.2, (1,)),
    "turn_right": (2, 35, 1.2, (-1,)),
    "tilt_left": (0, 20, 1.2, (-1,)),
    "tilt_right": (0, 20, 1.2, (1,)),
}
EAR_FROM_NECK_M = (0.01, 0.075, 0.09)  # forward, left and up

# Each spot has its own path through the skull: how it rings in Hz, and how loud in each ear.
FACE_SPOTS = {
    "forehead": (42, 0.5, 0.5),
    "chin": (24, 0.8, 0.8),
    "left_jaw": (30, 1.0, 0.4),
    "right_jaw": (30, 0.4, 1.0),
}
FACE_GESTURES = tuple(f"{touch}_{spot}" for touch in ("tap", "slide") for spot in FACE_SPOTS)
TAP_S, SLIDE_S = 0.3, 0.5
CLICK_HZ = 400.0
REST_S = 2.0


def simulate_head_gestures(
    rng: np.random.Generator, gestures: Sequence[str], pause_s: float = 2.0, rate_hz: float = 50.0
) -> Recording:
    """Simulate one seated person making these `HEAD_GESTURES` in turn. The spans are the truth."""
    pace, vigour = rng.uniform(0.85, 1.15), rng.uniform(0.75, 1.25)
    lengths_s = [HEAD_GESTURES[name][2] * pace * rng.uniform(0.9, 1.1) for name in gestures]
    spans, times_s = _schedule(rng, gestures, lengths_s, pause_s, rate_hz)
    head = np.column_stack([head_drift(rng, times_s, degrees * DEGREE) for degrees in (1, 1.5, 3)])
    for span in spans:
        axis, degrees, _, swings = HEAD_GESTURES[span.label]
        # Nobody turns about one axis alone.
        direction = np.eye(3)[axis] + rng.normal(0, 0.08, 3)
        angle = degrees * DEGREE * vigour * rng.uniform(0.85, 1.15) * _swings(times_s, span, swings)
        head += np.outer(angle, direction)
    ear_m = Rotation.from_euler("xyz", head).apply(EAR_FROM_NECK_M)
    movement = np.gradient(np.gradient(ear_m, axis=0), axis=0) * rate_hz**2
    return Recording(imu(rng, rate_hz, movement, head), spans)


def simulate_face_gestures(
    rng: np.random.Generator,
    gestures: Sequence[str],
    pause_s: float = 0.7,
    rate_hz: float = 4000.0,
) -> Recording:
    """Simulate these `FACE_GESTURES` in two sealed ears, over a heartbeat. Spans are the truth.

    A blank name is a click of the teeth, which is not a gesture and has no span.
    """
    lengths_s = [SLIDE_S if name.startswith("slide") else TAP_S for name in gestures]
    spans, times_s = _schedule(rng, gestures, lengths_s, pause_s, rate_hz)
    beats_s = np.arange(0.3, times_s[-1], rng.uniform(0.7, 1.0), dtype=np.float64)
    heart = impact_sounds(times_s, beats_s, np.full(len(beats_s), 0.004), 22, 0.03)
    ears = np.column_stack([heart, heart])
    for span in spans:
        rows = slice(*np.searchsorted(times_s, [span.start_s, span.end_s]).tolist())
        ears[rows] += _touch(rng, span.label, times_s[rows] - span.start_s, rate_hz)
    heard = np.hstack([in_ear_microphone(rng, rate_hz, ear).values for ear in ears.T])
    audio = Stream.regular(Kind.AUDIO, heard, rate_hz)
    return Recording((audio,), tuple(span for span in spans if span.label))


def _schedule(
    rng: np.random.Generator,
    names: Sequence[str],
    lengths_s: Sequence[float],
    pause_s: float,
    rate_hz: float,
) -> tuple[tuple[Span, ...], Floats]:
    spans, at_s = [], REST_S + pause_s
    for name, length_s in zip(names, lengths_s, strict=True):
        spans.append(Span(at_s, at_s + length_s, name))
        at_s += length_s + pause_s * rng.uniform(0.8, 1.2)
    return tuple(spans), np.arange(round((at_s + REST_S) * rate_hz), dtype=np.float64) / rate_hz


def _swings(times_s: Floats, span: Span, swings: Sequence[int]) -> Floats:
    """Interpolate between turning points with minimum jerk, as muscles move."""
    stops = [0]
    for swing in swings:
        stops += [0, swing] if swing == stops[-1] else [swing]
    steps = np.diff([*stops, 0])
    progress = (times_s - span.start_s) / (span.end_s - span.start_s) * len(steps)
    done = (progress[:, None] - np.arange(len(steps))).clip(0, 1)
    return np.asarray(done**3 * (10 - 15 * done + 6 * done**2) @ steps)


def _touch(rng: np.random.Generator, name: str, times_s: Floats, rate_hz: float) -> Floats:
    contact_s, force = np.array([0.04]), rng.uniform(0.15, 0.3, 1)
    if not name:
        return np.outer(impact_sounds(times_s, contact_s, force, CLICK_HZ, 0.006), (1, 1))
    touch, spot = name.split("_", 1)
    typical_hz, *gains = FACE_SPOTS[spot]
    ring_hz = typical_hz * rng.uniform(0.95, 1.05)
    if touch == "tap":
        return np.outer(impact_sounds(times_s, contact_s, force, ring_hz, 0.03), gains)
    tissue = signal.butter(2, min(8 * ring_hz, 0.4 * rate_hz), fs=rate_hz, output="sos")
    friction = signal.sosfilt(tissue, rng.normal(size=len(times_s)))
    pressure = np.sin(np.pi * times_s / SLIDE_S)
    return np.outer(0.15 * force * pressure * friction / friction.std(), gains)
