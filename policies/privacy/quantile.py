"""A quantile, read off a noisy histogram. Unlike a single noisy choice, that gives an interval.

It is the lowest value that at least the share `q` of those with a value do not exceed.
"""

from dataclasses import dataclass

import numpy as np

from ingest.sample_rates import Floats
from policies.privacy.bounds import Bounds
from policies.privacy.count_sum_histogram import Histogram
from policies.privacy.mechanism import FIXED_POINT_ONE, MARGIN, Estimate, Integers


@dataclass(frozen=True)
class Quantile:
    bounds: Bounds
    q: float
    bins: int
    spread = 2 * FIXED_POINT_ONE
    weight = FIXED_POINT_ONE

    @staticmethod
    def bins_for(people: float, epsilon: float) -> int:
        """Choose the number of bins from public facts. More are finer, but add more noise."""
        return min(512, max(4, round(0.6 * (people * epsilon) ** (2 / 3))))

    def sums(self, values: Floats) -> Integers:
        return Histogram(self.bounds, self.bins).sums(values)

    def estimate(self, noisy: Floats, scale: float, everyone: int) -> list[Estimate]:
        """Estimate the quantile and its interval from the noisy histogram.

        An edge's excess is how many more lie below it than the share `q` would put there. Without
        noise it rises through zero in the quantile's bin. The interval has every bin in which noise
        could be hiding that.
        """
        edges = Histogram(self.bounds, self.bins).edges
        below = np.concatenate([[0.0], np.cumsum(noisy)])
        excess = below - self.q * below[-1]
        margins = self._margins(scale, np.arange(self.bins + 1, dtype=np.float64))
        reached = np.flatnonzero(excess[1:] >= -margins[1:])
        not_passed = np.flatnonzero(excess[:-1] <= margins[:-1])
        low = edges[reached[0]] if len(reached) else edges[0]
        high = edges[not_passed[-1] + 1] if len(not_passed) else edges[-1]
        rising = (np.maximum.accumulate(excess) + np.minimum.accumulate(excess[::-1])[::-1]) / 2
        value = float(np.interp(0, rising, edges))
        return [Estimate(value, min(value, float(low)), max(value, float(high)))]

    def exact(self, values: Floats) -> list[float | None]:
        if not len(values):
            return [None]
        return [float(np.quantile(values, self.q, method="inverted_cdf"))]

    def error(self, scale: float, people: float) -> tuple[float, float]:
        """Return the expected error for values that are spread evenly between the bounds."""
        ranks = float(self._margins(scale, np.array(self.q * self.bins)))
        width = 2 * self.bounds.half
        return width * (ranks / people + 0.5 / self.bins), width

    def ranges(self, everyone: int) -> list[tuple[float, float]]:
        return [(self.bounds.low, self.bounds.high)]

    def _margins(self, scale: float, edges: Floats) -> Floats:
        """Return each edge's margin, erring wide: as if the sum had one draw's heavy tail."""
        weights = (1 - self.q) ** 2 * edges + self.q**2 * (self.bins - edges)
        return np.asarray(MARGIN * scale * np.sqrt(weights))
