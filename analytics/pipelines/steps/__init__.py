"""Steps and cadence from an accelerometer, in any orientation and at any rate from 10 Hz.

Each step makes the body bounce once, which shows in the length of the acceleration vector however
the sensor is turned. Peaks of that bounce count as steps only inside a bout: several in a row, at
the pace of walking or running.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import signal

from analytics.pipelines.interface import Analysis, Measure, Measures, Pipeline, UnfitInput
from ingest.recording import Kind, Recording, Span, Stream
from ingest.timing import Floats

WORKING_RATE_HZ = 100.0
LOWEST_RATE_HZ = 10.0
BOUNCE_BELOW_HZ = 3.0
SMALLEST_BOUNCE = 0.5  # m/s², from trough to peak
QUICKEST_STEP_S = 0.25
SLOWEST_STEP_S = 1.0
FEWEST_STEPS = 6  # in a bout
WEAKEST_END = 0.25  # a bout's first and last step, as a share of its usual bounce
LONGEST_BRIDGED_GAP_S = 0.3
SHORTEST_RUN_S = 2.0


def count_steps(recording: Recording) -> Analysis:
    acc = _accelerometer(recording)
    runs = list(_magnitude_runs(acc))
    if not runs:
        raise UnfitInput(f"steps need at least {SHORTEST_RUN_S:g} s of unbroken acceleration")
    bouts = [bout for run in runs for bout in _bouts(*_bounce_peaks(*run))]
    events = [Span(float(bout[0]), float(bout[-1]), "bout") for bout in bouts]
    events += [Span(at_s, at_s, "step") for bout in bouts for at_s in bout.tolist()]
    events.sort(key=lambda event: event.start_s)
    return Analysis(_measures(events), tuple(events))


def _accelerometer(recording: Recording) -> Stream:
    acc = recording.stream(Kind.ACC)
    if acc is None:
        raise UnfitInput("steps need an accelerometer, and this recording has none")
    if len(acc.channels) != 3:
        raise UnfitInput("steps need all three axes of the accelerometer")
    if acc.rate_hz < LOWEST_RATE_HZ:
        raise UnfitInput(f"steps need {LOWEST_RATE_HZ:g} Hz or more, not {acc.rate_hz:.3g} Hz")
    return acc


def _magnitude_runs(acc: Stream) -> Iterator[tuple[Floats, Floats]]:
    """Times and magnitude at the working rate, for each stretch between long gaps."""
    magnitude = np.concatenate([np.linalg.norm(block, axis=1) for block in acc.blocks()])
    times_s, magnitude = acc.times_s[np.isfinite(magnitude)], magnitude[np.isfinite(magnitude)]
    breaks = np.flatnonzero(np.diff(times_s) > LONGEST_BRIDGED_GAP_S) + 1
    for first, end in pairwise([0, *breaks.tolist(), len(times_s)]):
        if end > first and times_s[end - 1] - times_s[first] >= SHORTEST_RUN_S:
            run_s, run = times_s[first:end], magnitude[first:end]
            # The mean over each new sample's period, so that fast vibration does not fold down.
            area = np.concatenate([[0.0], np.cumsum(np.diff(run_s) * (run[1:] + run[:-1]) / 2)])
            edges_s = np.arange(run_s[0], run_s[-1], 1 / WORKING_RATE_HZ)
            means = np.diff(np.interp(edges_s, run_s, area)) * WORKING_RATE_HZ
            yield edges_s[:-1] + 0.5 / WORKING_RATE_HZ, means


def _bounce_peaks(times_s: Floats, magnitude: Floats) -> tuple[Floats, Floats]:
    """The time and the height of each peak."""
    low_pass = signal.butter(4, BOUNCE_BELOW_HZ, fs=WORKING_RATE_HZ, output="sos")
    peaks, shapes = signal.find_peaks(
        signal.sosfiltfilt(low_pass, magnitude),
        prominence=SMALLEST_BOUNCE,
        distance=QUICKEST_STEP_S * WORKING_RATE_HZ,
        wlen=round(2 * SLOWEST_STEP_S * WORKING_RATE_HZ),
    )
    return times_s[peaks], np.asarray(shapes["prominences"])


def _bouts(peaks_s: Floats, heights: Floats) -> Iterator[Floats]:
    breaks = np.flatnonzero(np.diff(peaks_s) > SLOWEST_STEP_S) + 1
    for group_s, sizes in zip(np.split(peaks_s, breaks), np.split(heights, breaks), strict=True):
        if len(group_s) < FEWEST_STEPS:
            continue
        # The body, and the filter, ring a little before the first step and after the last.
        first, last = np.flatnonzero(sizes >= WEAKEST_END * np.median(sizes))[[0, -1]]
        if last + 1 - first >= FEWEST_STEPS:
            yield group_s[first : last + 1]


def _measures(events: Sequence[Span]) -> Measures:
    """Cadence is steps a minute while stepping, so pauses do not lower it."""
    bouts = [event for event in events if event.label == "bout"]
    steps = len(events) - len(bouts)
    stepping_s = sum(bout.end_s - bout.start_s for bout in bouts)
    return {
        "steps": steps,
        "cadence_spm": 60 * (steps - len(bouts)) / stepping_s if bouts else None,
    }


PIPELINE = Pipeline(
    name="steps",
    version=1,
    inputs=frozenset({Kind.ACC}),
    measures=(
        Measure("steps", "Steps in all of a participant's episodes", "steps", 0, 20_000),
        Measure("cadence_spm", "Cadence while walking or running", "steps/min", 60, 220),
    ),
    methods={"bounce": count_steps},
    combine=lambda analyses: _measures([event for each in analyses for event in each.events]),
)
