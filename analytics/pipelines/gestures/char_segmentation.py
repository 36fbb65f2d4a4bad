"""CHAR's adaptive segmentation, which finds head gestures and does not classify them.

Zhu, Zou, Li and Wu, "CHAR: Composite Head-body Activities Recognition with A Single Earable
Device", Algorithm 1.

Departures, and readings where the paper is open:
- Its network is the learner `carn`. Here every event is a `gesture`, and is not cut to 3 s.
- It gives its threshold no unit. Here energies are in (°/s)².
- An end is looked for only after the energy has risen, as its text says. It is put at the end of
  the last window that rose.
- The context comes before the window, as in its algorithm. Its text says after.
- The search goes on after the first gesture, and no gesture starts inside the one before.
"""

from collections.abc import Iterator

import numpy as np

from analytics.pipelines.gestures.measures import count_gestures
from analytics.pipelines.interface import Analysis, UnfitInput
from analytics.pipelines.resampling import Stretch, motion_stretches, require_stream
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE, Kind

RATE_HZ = 100
END_WINDOW_S = 4.0
START_WINDOW_S = 0.5  # and the context's
STRIDE_S = 1.0
THETA = 4.0
K = 10.0
MIN_RATE_HZ = 10.0
MIN_DURATION_S = START_WINDOW_S + END_WINDOW_S + 2 * STRIDE_S  # a rise and a levelling off
_END, _START, _STRIDE = (round(s * RATE_HZ) for s in (END_WINDOW_S, START_WINDOW_S, STRIDE_S))


def analyze(recording: Recording) -> Analysis:
    gyro = require_stream(recording, Kind.GYRO, MIN_RATE_HZ)
    stretches = list(motion_stretches(gyro, rate_hz=RATE_HZ, shortest_s=MIN_DURATION_S))
    if not stretches:
        raise UnfitInput(f"this method needs {MIN_DURATION_S:g} s of rotation without a gap")
    events = [event for stretch in stretches for event in _segment(stretch)]
    return count_gestures(events, sum(stretch.duration_s for stretch in stretches))


def _segment(stretch: Stretch) -> Iterator[Span]:
    power = (stretch.values / DEGREE) ** 2
    firsts = range(_START, len(power) - _END + 1, _STRIDE)
    energies = np.array([power[first : first + _END].mean(axis=0) for first in firsts])
    last_end = 0
    for frame in _end_frames(energies.max(axis=1)):
        start = _start_point(power[:, energies[frame].argmax()], firsts[frame], last_end)
        end = firsts[frame - 1] + _END
        if start is not None and start < end:
            last_end = end
            start_s, end_s = (stretch.start_s + row / RATE_HZ for row in (start, end))
            yield Span(start_s, end_s, "gesture")


def _end_frames(energy: Floats) -> list[int]:
    rising = np.diff(energy) >= THETA
    return [int(frame) + 2 for frame in np.flatnonzero(rising[:-1] & ~rising[1:])]


def _start_point(power: Floats, first: int, earliest: int) -> int | None:
    threshold = K * power[first - _START : first].mean()
    rows = range(first, first + _END - _START + 1, _STRIDE)
    return next(
        (r for r in rows if r >= earliest and power[r : r + _START].mean() > threshold), None
    )
