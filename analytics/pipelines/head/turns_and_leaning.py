"""Detects turns and leaning from the head's angles."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from analytics.pipelines.head.pose import Pose
from analytics.pipelines.head.sensor_fusion import RATE_HZ
from ingest.recording import Span

MIN_TURN_DEGREES = 15.0
TURNING_DEGREES_PER_S = 4.0
LEANING_DEGREES = 20.0
LEANING_FOR_S = 5.0


@dataclass(frozen=True)
class Turn:
    start_s: float
    end_s: float
    degrees: float  # positive to the left

    @property
    def span(self) -> Span:
        return Span(self.start_s, self.end_s, "turn left" if self.degrees > 0 else "turn right")


def runs_of(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the first and last row of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [(int(first), int(end) - 1) for first, end in edges]


def find_turns(pose: Pose) -> list[Turn]:
    """Find turns, which last while the head keeps moving one way. The body's turns count too."""
    speed = ndimage.uniform_filter1d(np.gradient(pose.yaw) * RATE_HZ, round(0.3 * RATE_HZ))
    runs = (run for way in (1, -1) for run in runs_of(way * speed > TURNING_DEGREES_PER_S))
    turns = (
        Turn(float(pose.times_s[a]), float(pose.times_s[b]), float(pose.yaw[b] - pose.yaw[a]))
        for a, b in sorted(runs)
    )
    return [turn for turn in turns if abs(turn.degrees) >= MIN_TURN_DEGREES]


def find_leaning(pose: Pose) -> list[Span]:
    steady = ndimage.uniform_filter1d(pose.pitch, round(RATE_HZ))
    return [
        Span(float(pose.times_s[first]), float(pose.times_s[last]), "leaning forward")
        for first, last in runs_of(steady > LEANING_DEGREES)
        if last - first >= LEANING_FOR_S * RATE_HZ
    ]
