"""Steps from an accelerometer: the peaks of the bounce, kept where the body moves as in a walk.

A walk or a run lifts the body by a few centimetres, at an even beat, and moves it up and down about
as much as sideways. Push-ups, squats and jumps travel much further. Nodding and shaking the head
swing gravity between the axes, and hardly change the vector's magnitude. Chewing is too faint.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, ndimage, signal

from analytics.pipelines.interface import Analysis
from analytics.pipelines.resampling import Stretch
from analytics.pipelines.steps import walking_bouts
from analytics.pipelines.steps.peak_counter import (
    WORKING_RATE_HZ,
    bounce_peaks,
    smoothed,
    stretches_of,
)
from ingest.recording import Recording
from ingest.sample_rates import Floats

MIN_PEAK = 0.25  # m/s², from trough to peak
MIN_TYPICAL_BOUNCE = 0.5  # m/s²
FIRM_BOUNCE = 3.0  # m/s², as in a brisk walk
MAX_HEIGHT_CHANGE = 0.4  # the usual change from one bounce to the next, as a logarithm
RIPPLE = 0.35  # a peak under this share of those on both sides belongs to one of them
RIPPLE_WITHIN_S = 0.7
POSTURE_BELOW_HZ = 0.4
MAX_TRAVEL_M = 0.17  # a walk lifts the head by 0.05 m, stairs by 0.1 m, a push-up by 0.3 m
RUNNING_STEP_S = 0.45  # nobody repeats an exercise faster, so the travel is not checked
BASE_SWAY = 0.75  # m/s² rms sideways: a slow walk sways more than it bounces
SWAY_PER_BOUNCE = 2.0  # and this multiple of the bounce besides
AROUND_STEP_S = 1.5


def count_steps(recording: Recording) -> Analysis:
    return walking_bouts.analysis_of(
        bout for each in stretches_of(recording) for bout in _bouts(each)
    )


def _bouts(acc: Stretch) -> Iterator[Floats]:
    magnitude = smoothed(np.linalg.norm(acc.values, axis=1))
    bounce = _high_pass(magnitude)
    peaks, heights = bounce_peaks(magnitude, MIN_PEAK)
    own = ~_ripples(bounce, peaks)
    peaks, heights = peaks[own], heights[own]
    if len(peaks) < walking_bouts.MIN_STEPS:
        return
    times_s = acc.times_s[peaks]
    running = walking_bouts.running_median(np.gradient(times_s)) <= RUNNING_STEP_S
    steplike = (
        (heights >= MIN_TYPICAL_BOUNCE)
        & (running | (_travel_m(bounce)[peaks] <= MAX_TRAVEL_M))
        & _mostly_vertical(acc.values, bounce)[peaks]
    )
    yield from walking_bouts.steady_bouts(times_s, heights, steplike, _steady)


def _steady(times_s: Floats, heights: Floats) -> walking_bouts.Mask:
    """Flag even strides, not steps: a limp or a sensor on one hip makes left and right differ.

    Stairs and lost packets break the beat, so firm bounces of like height count as steady too.
    """
    firm = (walking_bouts.running_median(heights) >= FIRM_BOUNCE) & (
        walking_bouts.unevenness(heights, 1) <= MAX_HEIGHT_CHANGE
    )
    return firm | walking_bouts.even_beat(times_s, lag=2)


def _ripples(bounce: Floats, peaks: NDArray[np.intp]) -> walking_bouts.Mask:
    """Flag the small peak that the push off the toes makes between two steps of a slow walk."""
    reach = round(RIPPLE_WITHIN_S * WORKING_RATE_HZ)
    beside = [min(bounce[max(0, at - reach) : at].max(), bounce[at:][:reach].max()) for at in peaks]
    return np.asarray(bounce[peaks] < RIPPLE * np.array(beside))


def _travel_m(bounce: Floats) -> Floats:
    """Estimate how far the sensor rises and falls around each moment."""
    height_m, width = bounce, round(AROUND_STEP_S * WORKING_RATE_HZ)
    for _ in range(2):
        height_m = _high_pass(
            integrate.cumulative_trapezoid(height_m, dx=1 / WORKING_RATE_HZ, initial=0)
        )
    return np.asarray(
        ndimage.maximum_filter1d(height_m, width) - ndimage.minimum_filter1d(height_m, width)
    )


def _mostly_vertical(acc: Floats, bounce: Floats) -> walking_bouts.Mask:
    """Flag where the bounce is not just a trace of sideways movement, or of a turning head."""
    powers = np.column_stack([bounce**2, (_high_pass(smoothed(acc)) ** 2).sum(axis=1)])
    up, whole = ndimage.uniform_filter1d(powers, round(AROUND_STEP_S * WORKING_RATE_HZ), axis=0).T
    most_sway = BASE_SWAY + SWAY_PER_BOUNCE * np.sqrt(np.maximum(up, 0))
    return np.asarray(whole - up <= most_sway**2)


def _high_pass(values: Floats) -> Floats:
    high_pass = signal.butter(2, POSTURE_BELOW_HZ, "high", fs=WORKING_RATE_HZ, output="sos")
    # Mirrored, because a stretch may begin in the middle of a step, far from the resting level.
    padding = min(len(values) - 1, round(2 * WORKING_RATE_HZ / POSTURE_BELOW_HZ))
    return np.asarray(signal.sosfiltfilt(high_pass, values, axis=0, padtype="even", padlen=padding))
