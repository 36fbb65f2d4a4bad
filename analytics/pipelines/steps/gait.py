"""Steps from an accelerometer: the peaks of the bounce, kept where the body moves as in a walk.

A walk or a run lifts the body by a few centimetres, at an even beat, and moves it up and down about
as much as sideways. Push-ups, squats and jumps travel much further. Nodding and shaking the head
swing gravity between the axes, and hardly change the vector's length. Chewing is too faint.
"""

from collections.abc import Iterator

import numpy as np
from scipy import integrate, ndimage, signal

from analytics.pipelines.interface import Analysis
from analytics.pipelines.signals import Stretch
from analytics.pipelines.steps import bouts
from analytics.pipelines.steps.bounce import BOUNCE_BELOW_HZ, bounce_peaks, stretches_of
from ingest.recording import Recording
from ingest.timing import Floats

SMALLEST_PEAK = 0.25  # m/s², from trough to peak
SMALLEST_USUAL_BOUNCE = 0.5  # m/s²
RIPPLE = 0.2  # a peak under this share of both its neighbours belongs to one of them
POSTURE_BELOW_HZ = 0.4
FURTHEST_TRAVEL_M = 0.2  # a run lifts the body by about 0.1 m, and a push-up the head by 0.3 m
MOST_SWAY = 3.0  # sideways acceleration, as a multiple of the bounce
AROUND_STEP_S = 1.5


def count_steps(recording: Recording) -> Analysis:
    return bouts.analysis_of(bout for each in stretches_of(recording) for bout in _bouts(each))


def _bouts(acc: Stretch) -> Iterator[Floats]:
    times_s, heights = _without_ripples(*bounce_peaks(acc, SMALLEST_PEAK))
    steplike = (
        (heights >= SMALLEST_USUAL_BOUNCE)
        & (np.interp(times_s, acc.times_s, _travel_m(acc)) <= FURTHEST_TRAVEL_M)
        & (np.interp(times_s, acc.times_s, _sway(acc)) <= MOST_SWAY)
    )
    return bouts.rhythmic_bouts(times_s, heights, steplike)


def _without_ripples(times_s: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """In a slow walk, the push off the toes makes a small peak of its own between two steps."""
    kept = np.ones(len(heights), bool)
    kept[1:-1] = heights[1:-1] >= RIPPLE * np.minimum(heights[:-2], heights[2:])
    return times_s[kept], heights[kept]


def _travel_m(acc: Stretch) -> Floats:
    """How far the sensor rises and falls around each moment."""
    height = np.linalg.norm(acc.values, axis=1)
    for _ in range(2):
        height = integrate.cumulative_trapezoid(_moving(height, acc), dx=1 / acc.rate_hz, initial=0)
    height, width = _moving(height, acc), round(AROUND_STEP_S * acc.rate_hz)
    return np.asarray(
        ndimage.maximum_filter1d(height, width) - ndimage.minimum_filter1d(height, width)
    )


def _sway(acc: Stretch) -> Floats:
    """The part of the vector's movement that leaves its length alone, over the part that doesn't."""
    low_pass = signal.butter(4, BOUNCE_BELOW_HZ, fs=acc.rate_hz, output="sos")
    columns = np.column_stack([np.linalg.norm(acc.values, axis=1), acc.values])
    moving = _moving(signal.sosfiltfilt(low_pass, columns, axis=0), acc)
    power = ndimage.uniform_filter1d(moving**2, round(AROUND_STEP_S * acc.rate_hz), axis=0)
    ratio = power[:, 1:].sum(axis=1) / np.maximum(power[:, 0], 1e-9)
    return np.asarray(np.sqrt(np.maximum(ratio - 1, 0)))


def _moving(values: Floats, acc: Stretch) -> Floats:
    high_pass = signal.butter(2, POSTURE_BELOW_HZ, "high", fs=acc.rate_hz, output="sos")
    # Mirrored, because a stretch may begin in the middle of a step, far from the resting level.
    padding = min(len(values) - 1, round(2 * acc.rate_hz / POSTURE_BELOW_HZ))
    return np.asarray(signal.sosfiltfilt(high_pass, values, axis=0, padtype="even", padlen=padding))
