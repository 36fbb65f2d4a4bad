"""Maps a device's own count of time onto this computer's clock, from when packets arrived.

A packet can be late but never early, so the truth lies along the lower edge of the arrivals. That
edge is one straight line for a steady clock, and is halved until the pieces fit for one that
wanders. A delay that every packet shares cannot be seen this way, and stays in the result.
"""

from array import array
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ingest.sample_rates import Floats

TOLERANCE_S = 0.015
STRETCH_S = 5.0  # in each stretch this long, some packet is taken to have come promptly
_MIN_SLOPE_SPAN_S = 1.5  # over less, jitter outweighs any clock's error
_CATCHING_UP = 0.75  # packets that arrive in less than this share of their own time were held up

Point = tuple[float, float]


@dataclass(frozen=True)
class ClockFit:
    """A piecewise linear map from the device's time to this computer's."""

    positions_s: Floats
    lags_s: Floats

    def times_s(self, positions_s: Floats) -> Floats:
        return positions_s + np.interp(positions_s, self.positions_s, self.lags_s)


class Arrivals:
    """Keeps the few arrivals of each second that can lie on the lower edge."""

    def __init__(self) -> None:
        self._kept = array("d")
        self._hull: list[Point] = []
        self._earliest_s = np.inf

    def add(self, first_s: float, last_s: float, arrival_s: float) -> None:
        """Add a packet's arrival, with the positions of its first and last samples."""
        self._earliest_s = min(self._earliest_s, first_s)
        if self._hull and last_s <= self._hull[-1][0]:
            return
        if self._hull and last_s - self._hull[0][0] >= 1:
            self._kept.extend(value for point in self._hull for value in point)
            self._hull = []
        _extend_hull(self._hull, (last_s, arrival_s - last_s))

    def fit(self) -> ClockFit:
        x, lag = np.concatenate([np.reshape(self._kept, (-1, 2)), self._hull]).T
        first_s, last_s = self._earliest_s, float(x[-1])
        pace = 1 + min(0.0, (lag[-1] - lag[0]) / max(x[-1] - x[0], 1e-9))
        ahead = lag + (x - x[0]) * (1 - _CATCHING_UP * max(pace, 0.5))
        prompt = ahead <= np.minimum.accumulate(ahead[::-1])[::-1]
        pieces = _fit_lines(x[prompt], lag[prompt])
        knots = [(first_s, pieces[0].at(first_s))]
        for before, after in pairwise(pieces):  # one line gives way to the next over two seconds
            leaving_s = max(before.last_s - 1, (before.first_s + before.last_s) / 2)
            joining_s = min(after.first_s + 1, (after.first_s + after.last_s) / 2)
            knots += [(leaving_s, before.at(leaving_s)), (joining_s, after.at(joining_s))]
        positions_s, lags_s = np.array([*knots, (last_s, pieces[-1].at(last_s))]).T
        return ClockFit(positions_s, lags_s)


@dataclass(frozen=True)
class _Line:
    first_s: float
    last_s: float
    through: Point
    slope: float

    def at(self, position_s: float) -> float:
        return self.through[1] + self.slope * (position_s - self.through[0])


def _fit_lines(x: Floats, lag: Floats) -> list[_Line]:
    line = _supporting_line(x, lag)
    span_s = x[-1] - x[0]
    if span_s <= STRETCH_S:
        return [line]
    stretches = int(span_s / STRETCH_S + 0.5) + 1
    numbers = np.minimum((x - x[0]) / span_s * stretches, stretches - 1).astype(int)
    above = lag - line.through[1] - line.slope * (x - line.through[0])
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    # A stretch that a stall or a loss has almost emptied says nothing of the clock.
    covered = np.maximum.reduceat(x, starts) - x[starts] >= span_s / stretches / 2
    if np.minimum.reduceat(above, starts)[covered].max(initial=0) <= TOLERANCE_S:
        return [line]
    half = int(np.searchsorted(x, x[0] + span_s / 2))
    return _fit_lines(x[:half], lag[:half]) + _fit_lines(x[half:], lag[half:])


def _supporting_line(x: Floats, lag: Floats) -> _Line:
    """Find the line that is highest in the middle, among those that no point is below."""
    first_s, last_s = float(x[0]), float(x[-1])
    if last_s - first_s < _MIN_SLOPE_SPAN_S:
        return _Line(first_s, last_s, (first_s, float(lag.min())), 0.0)
    hull: list[Point] = []
    for first in range(0, len(x), 4096):
        rows = slice(first, first + 4096)
        for point in zip(x[rows].tolist(), lag[rows].tolist(), strict=True):
            _extend_hull(hull, point)
    after = next(n for n, point in enumerate(hull) if point[0] > (first_s + last_s) / 2)
    (x0, y0), (x1, y1) = hull[after - 1], hull[after]
    return _Line(first_s, last_s, (x0, y0), (y1 - y0) / (x1 - x0))


def _extend_hull(hull: list[Point], point: Point) -> None:
    x, y = point
    while len(hull) > 1:
        (x0, y0), (x1, y1) = hull[-2:]
        if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
            break
        hull.pop()
    hull.append(point)
