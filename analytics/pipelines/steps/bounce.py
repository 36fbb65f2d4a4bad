"""The plain peak counter: any bounce at the pace of walking or running is a step.

Each step makes the body bounce once, which shows in the magnitude of the acceleration however
the sensor is turned. Peaks of that bounce count only where there are several in a row.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from analytics.pipelines.interface import Analysis
from analytics.pipelines.signals import Stretch, motion_stretches, require
from analytics.pipelines.steps import bouts
from ingest.recording import Kind, Recording
from ingest.timing import Floats

WORKING_RATE_HZ = 100.0
LOWEST_RATE_HZ = 10.0
BOUNCE_BELOW_HZ = 3.0
SMALLEST_BOUNCE = 0.5  # m/s², from trough to peak
SLOWEST_STEP_S = 1.0
LONGEST_BRIDGED_GAP_S = 0.3


def count_steps(recording: Recording) -> Analysis:
    return bouts.analysis_of(bout for each in stretches_of(recording) for bout in _bouts(each))


def stretches_of(recording: Recording) -> list[Stretch]:
    stretches = motion_stretches(
        require(recording, Kind.ACC, LOWEST_RATE_HZ),
        rate_hz=WORKING_RATE_HZ,
        shortest_s=bouts.SHORTEST_STRETCH_S,
        bridged_s=LONGEST_BRIDGED_GAP_S,
    )
    return bouts.at_least_one(stretches, "acceleration")


def smoothed(values: Floats) -> Floats:
    low_pass = signal.butter(4, BOUNCE_BELOW_HZ, fs=WORKING_RATE_HZ, output="sos")
    return np.asarray(signal.sosfiltfilt(low_pass, values, axis=0))


def bounce_peaks(bounce: Floats, smallest: float) -> tuple[NDArray[np.intp], Floats]:
    """Return the row of each peak, and its height above the troughs beside it."""
    peaks, shapes = signal.find_peaks(
        bounce,
        prominence=smallest,
        distance=bouts.QUICKEST_STEP_S * WORKING_RATE_HZ,
        wlen=round(2 * SLOWEST_STEP_S * WORKING_RATE_HZ),
    )
    return peaks, np.asarray(shapes["prominences"])


def _bouts(acc: Stretch) -> Iterator[Floats]:
    peaks, heights = bounce_peaks(smoothed(np.linalg.norm(acc.values, axis=1)), SMALLEST_BOUNCE)
    times_s = acc.times_s[peaks]
    for group in bouts.split_at_pauses(times_s, SLOWEST_STEP_S):
        yield from bouts.trimmed(times_s[group], heights[group])
