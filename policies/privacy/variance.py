"""The variance of those who have a value, with their number as the divisor.

A participant at position p between the bounds is (p; 2p² - 1; 1). Two are furthest apart, by 25/8,
at p = 1 and p = -1/4.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ingest.sample_rates import Floats
from policies.privacy.bounds import Bounds
from policies.privacy.mean import likely_count
from policies.privacy.mechanism import CONFIDENCE, FIXED_POINT_ONE, Estimate, Integers

_EACH_MARGIN = -math.log(1 - CONFIDENCE ** (1 / 3))  # all three draws lie within it at once


@dataclass(frozen=True)
class Variance:
    bounds: Bounds
    spread = 25 * FIXED_POINT_ONE // 8 + 2  # and the rounding
    weight = 3 * FIXED_POINT_ONE

    def sums(self, values: Floats) -> Integers:
        positions = self.bounds.positions(values[:, 0])
        parts = np.column_stack([positions, 2 * positions**2 - 1, np.ones(len(values))])
        return np.asarray(np.rint(FIXED_POINT_ONE * parts).astype(np.int64).sum(axis=0))

    def estimate(self, noisy: Floats, scale: float, everyone: int) -> list[Estimate]:
        """Estimate the variance, with an interval of all that the sums' margins allow."""
        first, second, count = noisy.tolist()
        margin, people = _EACH_MARGIN * scale, likely_count(count, scale, everyone)
        counts = [min(max(count + side * margin, 1), everyone) for side in (-1, 1)]
        means, squares = (
            np.clip([(total + side * margin) / n for side, n in product((-1, 1), counts)], -1, 1)
            for total in (first, second)
        )
        nearest_zero = 0.0 if means.min() <= 0 <= means.max() else np.abs(means).min()
        value = (second / people + 1) / 2 - (first / people) ** 2
        low = min(value, (squares.min() + 1) / 2 - np.abs(means).max() ** 2)
        high = max(value, (squares.max() + 1) / 2 - nearest_zero**2)
        ends = np.clip([value, low, high], 0, 1) * self.bounds.half**2
        return [Estimate(*ends.tolist())]

    def exact(self, values: Floats) -> list[float | None]:
        return [float(values.var()) if len(values) else None]

    def error(self, scale: float, people: float) -> tuple[float, float]:
        """Return the expected error for evenly spread values, whose variance is a third."""
        return _EACH_MARGIN * scale * self.bounds.half**2 / people * 2 / 3, self.bounds.half**2

    def ranges(self, everyone: int) -> list[tuple[float, float]]:
        return [(0.0, self.bounds.half**2)]
