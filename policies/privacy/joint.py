"""Several statistics in one answer, each of its own column of values, for shares of one ε.

A participant may have a value in some columns only, as for the recall of a class that they lack.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ingest.sample_rates import Floats
from policies.privacy.bounds import Bounds
from policies.privacy.mean import Mean
from policies.privacy.mechanism import Estimate, Integers, Statistic

SCORE_BOUNDS = Bounds(0.0, 1.0)


@dataclass(frozen=True)
class Joint:
    """`parts` pairs each statistic with a factor on its sums. Twice the factor halves its noise."""

    parts: tuple[tuple[Statistic, int], ...]

    @property
    def spread(self) -> int:
        return sum(factor * statistic.spread for statistic, factor in self.parts)

    @property
    def weight(self) -> int:
        return sum(factor * statistic.weight for statistic, factor in self.parts)

    def sums(self, values: Floats) -> Integers:
        columns = self._columns(values)
        return np.concatenate([factor * each.sums(column) for each, factor, column in columns])

    def estimate(self, noisy: Floats, scale: float, everyone: int) -> list[Estimate]:
        estimates = []
        for statistic, factor in self.parts:
            own, noisy = np.split(noisy, [len(statistic.sums(np.empty((0, 1))))])
            estimates += statistic.estimate(own / factor, scale / factor, everyone)
        return estimates

    def exact(self, values: Floats) -> list[float | None]:
        return [value for each, _, column in self._columns(values) for value in each.exact(column)]

    def error(self, scale: float, people: float) -> tuple[float, float]:
        """Return the first part's expected error."""
        return self.errors(scale, people)[0]

    def errors(self, scale: float, people: float) -> list[tuple[float, float]]:
        return [statistic.error(scale / factor, people) for statistic, factor in self.parts]

    def ranges(self, everyone: int) -> list[tuple[float, float]]:
        return [each for statistic, _ in self.parts for each in statistic.ranges(everyone)]

    def _columns(self, values: Floats) -> Iterator[tuple[Statistic, int, Floats]]:
        for (statistic, factor), column in zip(self.parts, values.T, strict=True):
            yield statistic, factor, column[~np.isnan(column), None]


def score_with_recalls(classes: int) -> Joint:
    """Spend half of ε on a mean score, and share the rest among the classes' mean recalls."""
    mean = Mean((SCORE_BOUNDS,))
    return Joint(((mean, classes), *[(mean, 1)] * classes))
