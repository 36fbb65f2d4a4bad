"""Count, sum and histogram: each number is one noisy sum."""

import math
from dataclasses import dataclass

import numpy as np

from ingest.sample_rates import Floats
from policies.privacy.bounds import Bounds
from policies.privacy.mechanism import FIXED_POINT_ONE, MARGIN, Estimate, Integers, clamped_estimate


@dataclass(frozen=True)
class Count:
    spread = weight = FIXED_POINT_ONE

    def sums(self, values: Floats) -> Integers:
        return np.array([FIXED_POINT_ONE * len(values)], np.int64)

    def estimate(self, noisy: Floats, scale: float, everyone: int) -> list[Estimate]:
        return [clamped_estimate(float(noisy[0]), MARGIN * scale, 0.0, float(everyone))]

    def exact(self, values: Floats) -> list[float | None]:
        return [float(len(values))]

    def error(self, scale: float, people: float) -> tuple[float, float]:
        return MARGIN * scale, people

    def ranges(self, everyone: int) -> list[tuple[float, float]]:
        return [(0.0, everyone)]


@dataclass(frozen=True)
class Sum:
    bounds: Bounds
    weight = FIXED_POINT_ONE

    @property
    def spread(self) -> int:
        low, high = self._contribution_range
        return math.ceil(FIXED_POINT_ONE * high / self._max_abs) - math.floor(
            FIXED_POINT_ONE * low / self._max_abs
        )

    def sums(self, values: Floats) -> Integers:
        shares = FIXED_POINT_ONE * self.bounds.clamp(values[:, 0]) / self._max_abs
        return np.array([np.rint(shares).astype(np.int64).sum()])

    def estimate(self, noisy: Floats, scale: float, everyone: int) -> list[Estimate]:
        ((low, high),) = self.ranges(everyone)
        return [
            clamped_estimate(
                float(noisy[0]) * self._max_abs, MARGIN * scale * self._max_abs, low, high
            )
        ]

    def exact(self, values: Floats) -> list[float | None]:
        return [float(values.sum())]

    def error(self, scale: float, people: float) -> tuple[float, float]:
        return MARGIN * scale * self._max_abs, people * (
            self._contribution_range[1] - self._contribution_range[0]
        )

    def ranges(self, everyone: int) -> list[tuple[float, float]]:
        low, high = self._contribution_range
        return [(everyone * low, everyone * high)]

    @property
    def _contribution_range(self) -> tuple[float, float]:
        """The range that one participant can add. One without a value adds nothing."""
        return min(self.bounds.low, 0.0), max(self.bounds.high, 0.0)

    @property
    def _max_abs(self) -> float:
        return max(abs(self.bounds.low), abs(self.bounds.high))


@dataclass(frozen=True)
class Histogram:
    """Equal bins between the bounds. Values beyond them count for the outermost."""

    bounds: Bounds
    bins: int
    spread = 2 * FIXED_POINT_ONE
    weight = FIXED_POINT_ONE

    @property
    def edges(self) -> Floats:
        return np.linspace(self.bounds.low, self.bounds.high, self.bins + 1)

    def sums(self, values: Floats) -> Integers:
        numbers = np.searchsorted(self.edges[1:-1], values[:, 0], side="right")
        return FIXED_POINT_ONE * np.bincount(numbers, minlength=self.bins).astype(np.int64)

    def estimate(self, noisy: Floats, scale: float, everyone: int) -> list[Estimate]:
        return [
            clamped_estimate(count, MARGIN * scale, 0.0, float(everyone))
            for count in noisy.tolist()
        ]

    def exact(self, values: Floats) -> list[float | None]:
        return list((self.sums(values) / FIXED_POINT_ONE).tolist())

    def error(self, scale: float, people: float) -> tuple[float, float]:
        return MARGIN * scale, people / math.sqrt(self.bins) * 1.5  # a tall bin's height

    def ranges(self, everyone: int) -> list[tuple[float, float]]:
        return [(0.0, everyone)] * self.bins
