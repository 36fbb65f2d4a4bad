"""The default without a model: detects nods and shakes as quick head turns that come back.

A turn about gravity is a shake, and a turn about a horizontal axis is a nod. Gravity cannot say
which direction is forward, so a tilt to the shoulder counts as a nod. Where nodding or shaking
goes on for longer than one gesture can, each swing out and back counts as one.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.ndimage import find_objects, gaussian_filter1d, label, percentile_filter
from scipy.signal import find_peaks

from analytics.pipelines.gestures.gravity_alignment import (
    ACC_VERTICAL,
    GYRO_HORIZONTAL,
    GYRO_VERTICAL,
    RATE_HZ,
    align_to_gravity,
    most_horizontal_axis,
    read_motion,
)
from analytics.pipelines.gestures.measures import count_gestures
from analytics.pipelines.interface import Analysis
from analytics.pipelines.resampling import Stretch
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE

SMOOTHING_S = 0.12  # bridges the instant in which the head reverses
CONTEXT_S = 4.0
BACKGROUND_RATIO = 2.0
MIN_THRESHOLD, MAX_THRESHOLD = 3 * DEGREE, 15 * DEGREE  # a second; the threshold lies between them
THRESHOLD_PER_BOUNCE = 25 * DEGREE  # for each m/s² of lasting bounce, since steps rock the head
EDGE_OF_PEAK = 0.2
MIN_GESTURE_S, MAX_GESTURE_S = 0.3, 4.0
MIN_SWING = 2 * DEGREE
SWING_PER_BOUNCE = 6 * DEGREE
MIN_AXIS_SHARE = 0.9  # of the turning, in a swing that has no pause to set it off
MAX_NET_TURN = 0.5  # of the swing; a head that stays turned was only looking elsewhere


def analyze(recording: Recording) -> Analysis:
    motion = read_motion(recording)
    axis = most_horizontal_axis(motion.up)
    return count_gestures(
        (e for each in motion.stretches for e in _detect(each, axis)), motion.duration_s
    )


def _detect(stretch: Stretch, axis: int) -> Iterator[Span]:
    # A bias that followed the signal would make every turn seem to come back.
    motion = align_to_gravity(stretch, axis, np.median(stretch.values[:, 3:], axis=0))
    level = motion[:, GYRO_HORIZONTAL]
    turn = np.column_stack([motion[:, GYRO_VERTICAL].real, level.real, level.imag])
    speed = _envelope((turn**2).sum(axis=1))
    bounce = _background(_envelope(motion[:, ACC_VERTICAL].real ** 2))
    max_threshold = MAX_THRESHOLD + THRESHOLD_PER_BOUNCE * bounce
    threshold = np.clip(BACKGROUND_RATIO * _background(speed), MIN_THRESHOLD, max_threshold)
    for (burst,) in find_objects(label(speed > threshold)[0]):
        for move in _split_burst(speed, burst):
            min_swing = MIN_SWING + SWING_PER_BOUNCE * float(np.median(bounce[move]))
            for rows in _split_move(turn, move, min_swing):
                if name := _classify(turn[rows], min_swing):
                    first_s, last_s = rows.start / RATE_HZ, rows.stop / RATE_HZ
                    yield Span(stretch.start_s + first_s, stretch.start_s + last_s, name)


def _envelope(power: Floats) -> Floats:
    return np.asarray(np.sqrt(gaussian_filter1d(power, SMOOTHING_S * RATE_HZ)))


def _background(envelope: Floats) -> Floats:
    """Take each moment's background from its busier side, so a walk's start does not stand out."""
    half = round(CONTEXT_S * RATE_HZ / 2)
    quiet = np.pad(percentile_filter(envelope, 15, 2 * half + 1), half, "edge")
    return np.asarray(np.maximum(quiet[: -2 * half], quiet[2 * half :]))


def _split_burst(speed: Floats, burst: slice) -> Iterator[slice]:
    """Split a burst where the head almost stops, and trim each part's slow ends."""
    burst_speed = speed[burst]
    dips = find_peaks(-np.log(burst_speed), prominence=-np.log(EDGE_OF_PEAK))[0]
    for rows in np.split(np.arange(burst.start, burst.stop), dips):
        fast = rows[speed[rows] >= EDGE_OF_PEAK / 2 * speed[rows].max()]
        yield slice(int(fast[0]), int(fast[-1]) + 1)


def _split_move(turn: Floats, move: slice, min_swing: float) -> Iterator[slice]:
    """Split a move where nodding gives way to shaking, and a long bout into its swings."""
    if _is_one_gesture(move) and _main_axis(turn[move])[1] > MIN_AXIS_SHARE:
        yield move
        return
    upright = _envelope(turn[move, 0] ** 2) > _envelope((turn[move, 1:] ** 2).sum(axis=1))
    changes = move.start + 1 + np.flatnonzero(np.diff(upright))
    parts = [slice(*ends) for ends in pairwise([move.start, *changes.tolist(), move.stop])]
    pure = [
        rows
        for part in parts
        for rows in ([part] if _is_one_gesture(part) else _split_swings(turn, part, min_swing))
        if _main_axis(turn[rows])[1] > MIN_AXIS_SHARE and _classify(turn[rows], 2 * min_swing)
    ]
    yield from pure or ([move] if _is_one_gesture(move) else [])


def _is_one_gesture(rows: slice) -> bool:
    return bool(rows.stop - rows.start <= MAX_GESTURE_S * RATE_HZ)


def _split_swings(turn: Floats, bout: slice, min_swing: float) -> list[slice]:
    angle = _angle(turn[bout])
    # Swings are counted from the side that the head starts on.
    starts_high = angle[0] > np.median(angle)
    turns = bout.start + find_peaks(angle if starts_high else -angle, prominence=min_swing)[0]
    return [slice(*ends) for ends in pairwise([bout.start, *turns.tolist(), bout.stop])]


def _main_axis(turn: Floats) -> tuple[Floats, float]:
    """Return the main axis of rotation, and its share of the rotation's power."""
    powers, axes = np.linalg.eigh(turn.T @ turn)
    return axes[:, -1], float(powers[-1] / (powers.sum() + 1e-12))


def _angle(turn: Floats) -> Floats:
    return np.asarray(np.cumsum(np.append(0, turn @ _main_axis(turn)[0])) / RATE_HZ)


def _classify(turn: Floats, min_swing: float) -> str | None:
    if len(turn) < MIN_GESTURE_S * RATE_HZ:
        return None
    angle = _angle(turn)
    swing = np.ptp(angle)
    if swing < min_swing or abs(angle[-1]) > MAX_NET_TURN * swing:
        return None
    return "shake" if _main_axis(turn)[0][0] ** 2 > 0.5 else "nod"
