"""The default without a model: a gesture is a quick turn of the head that comes back.

A turn about gravity is a shake, and a turn about a level axis is a nod. Gravity cannot say which
level direction is forward, so a tilt to the shoulder counts as a nod.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import find_objects, gaussian_filter1d, label, percentile_filter
from scipy.signal import find_peaks

from analytics.pipelines.gestures.levelling import (
    PUSH_UP,
    RATE_HZ,
    TURN_LEVEL,
    TURN_UP,
    levelled,
    most_level_axis,
    read_motion,
)
from analytics.pipelines.gestures.tally import tally
from analytics.pipelines.interface import Analysis
from analytics.pipelines.signals import Stretch
from ingest.recording import Recording, Span
from ingest.timing import Floats
from ingest.units import DEGREE

SMOOTHING_S = 0.12  # bridges the instant in which the head turns round
CONTEXT_S = 4.0
OVER_BACKGROUND = 2.0
SLOWEST, SURELY_FAST = 3 * DEGREE, 40 * DEGREE  # a second; the threshold lies between them
EDGE_OF_PEAK = 0.2
SHORTEST_S, LONGEST_S = 0.3, 4.0
LEAST_SWING = 2 * DEGREE
SWING_PER_BOUNCE = 6 * DEGREE  # for each m/s² of lasting bounce, since steps rock the head
MOST_LEFT_OVER = 0.5  # of the swing; a head that stays turned was only looking elsewhere


def analyze(recording: Recording) -> Analysis:
    worn = read_motion(recording)
    axis = most_level_axis(worn.up)
    return tally((e for each in worn.stretches for e in _search(each, axis)), worn.duration_s)


def _search(stretch: Stretch, axis: int) -> Iterator[Span]:
    motion = levelled(stretch, axis)
    level = motion[:, TURN_LEVEL]
    turn = np.column_stack([motion[:, TURN_UP].real, level.real, level.imag])
    speed = _envelope((turn**2).sum(axis=1))
    bounce = _background(_envelope(motion[:, PUSH_UP].real ** 2))
    threshold = np.clip(OVER_BACKGROUND * _background(speed), SLOWEST, SURELY_FAST)
    for (burst,) in find_objects(label(speed > threshold)[0]):
        for rows in _moves(speed, burst):
            least_swing = LEAST_SWING + SWING_PER_BOUNCE * bounce[rows].max()
            if name := _name(turn[rows], least_swing):
                start_s, end_s = (stretch.start_s + r / RATE_HZ for r in (rows.start, rows.stop))
                yield Span(start_s, end_s, name)


def _envelope(power: Floats) -> Floats:
    return np.asarray(np.sqrt(gaussian_filter1d(power, SMOOTHING_S * RATE_HZ)))


def _background(envelope: Floats) -> Floats:
    """From the livelier side of each moment, so that the start of a walk does not stand out."""
    half = round(CONTEXT_S * RATE_HZ / 2)
    quiet = np.pad(percentile_filter(envelope, 15, 2 * half + 1), half, "edge")
    return np.asarray(np.maximum(quiet[: -2 * half], quiet[2 * half :]))


def _moves(speed: Floats, burst: slice) -> Iterator[slice]:
    """Parts a burst where the head all but stops, and trims each part's slow ends."""
    inside = speed[burst]
    dips = find_peaks(-np.log(inside), prominence=-np.log(EDGE_OF_PEAK))[0]
    for rows in np.split(np.arange(burst.start, burst.stop), dips):
        fast = rows[speed[rows] >= EDGE_OF_PEAK / 2 * speed[rows].max()]
        yield slice(int(fast[0]), int(fast[-1]) + 1)


def _name(turn: Floats, least_swing: float) -> str | None:
    if not SHORTEST_S <= len(turn) / RATE_HZ <= LONGEST_S:
        return None
    axis = np.linalg.eigh(turn.T @ turn)[1][:, -1]
    angle = np.cumsum(np.append(0, turn @ axis)) / RATE_HZ
    swing = np.ptp(angle)
    if swing < least_swing or abs(angle[-1]) > MOST_LEFT_OVER * swing:
        return None
    return "shake" if axis[0] ** 2 > 0.5 else "nod"
