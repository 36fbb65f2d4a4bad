"""The plain peak counter: any bounce at the pace of walking or running is a step.

Each step makes the body bounce once, which shows in the magnitude of the acceleration however
the sensor is turned. Peaks of that bounce count only where there are several in a row.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from analytics.pipelines.interface import Analysis
from analytics.pipelines.resampling import Stretch, motion_stretches, require_stream
from analytics.pipelines.steps import walking_bouts
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

WORKING_RATE_HZ = 100.0
MIN_RATE_HZ = 10.0
BOUNCE_BELOW_HZ = 3.0
MIN_BOUNCE = 0.5  # m/s², from trough to peak
MAX_STEP_S = 1.0
MAX_BRIDGED_GAP_S = 0.3


def count_steps(recording: Recording) -> Analysis:
    return walking_bouts.analysis_of(
        bout for each in stretches_of(recording) for bout in _bouts(each)
    )


def stretches_of(recording: Recording) -> list[Stretch]:
    stretches = motion_stretches(
        require_stream(recording, Kind.ACC, MIN_RATE_HZ),
        rate_hz=WORKING_RATE_HZ,
        shortest_s=walking_bouts.MIN_STRETCH_S,
        bridged_s=MAX_BRIDGED_GAP_S,
    )
    return walking_bouts.require_stretches(stretches, "acceleration")


def smoothed(values: Floats) -> Floats:
    low_pass = signal.butter(4, BOUNCE_BELOW_HZ, fs=WORKING_RATE_HZ, output="sos")
    return np.asarray(signal.sosfiltfilt(low_pass, values, axis=0))


def bounce_peaks(bounce: Floats, smallest: float) -> tuple[NDArray[np.intp], Floats]:
    """Return the row of each peak, and its height above the troughs beside it."""
    peaks, shapes = signal.find_peaks(
        bounce,
        prominence=smallest,
        distance=walking_bouts.MIN_STEP_S * WORKING_RATE_HZ,
        wlen=round(2 * MAX_STEP_S * WORKING_RATE_HZ),
    )
    return peaks, np.asarray(shapes["prominences"])


def _bouts(acc: Stretch) -> Iterator[Floats]:
    peaks, heights = bounce_peaks(smoothed(np.linalg.norm(acc.values, axis=1)), MIN_BOUNCE)
    times_s = acc.times_s[peaks]
    for group in walking_bouts.split_at_pauses(times_s, MAX_STEP_S):
        yield from walking_bouts.trim_bout(times_s[group], heights[group])
