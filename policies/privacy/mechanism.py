"""The mechanism behind every statistic: exact integer sums, and OpenDP's Laplace noise on them.

The number of participants is public, and neighbouring studies differ in one participant's data:
their value, whether they have one, and their group. A statistic turns each participant
into a short vector of integers, all zero for one without a value, and says how far apart two such
vectors can be. All that it does with the noisy sums is post-processing, unless it is `Refining`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray
from opendp.domains import atom_domain, vector_domain
from opendp.measurements import make_laplace
from opendp.metrics import l1_distance
from opendp.mod import Measurement, enable_features

from ingest.sample_rates import Floats

FIXED_POINT_ONE = 1 << 24  # stands for 1 in the sums
CONFIDENCE = 0.95
MARGIN = -math.log(1 - CONFIDENCE)  # of one Laplace draw, in units of its scale
USEFUL_SHARE = 0.2  # a margin beyond this share of all possible answers tells little

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


class Statistic(Protocol):
    """A statistic that can be computed from noisy sums.

    `values` has a row for each participant who has a value, and a column for each component.
    """

    @property
    def spread(self) -> int:
        """The furthest apart, in L1, that two participants' vectors can be. One may be zero."""

    @property
    def weight(self) -> int:
        """The furthest that one participant's vector can be from zero."""

    def sums(self, values: Floats) -> Integers: ...

    def estimate(self, noisy: Floats, scale: float, everyone: int) -> list[Estimate]:
        """Estimate from the noisy sums. `noisy` and `scale` are in units of `FIXED_POINT_ONE`."""

    def exact(self, values: Floats) -> list[float | None]: ...

    def error(self, scale: float, people: float) -> tuple[float, float]:
        """Return the interval's expected half-width, and the width of all possible answers."""

    def ranges(self, everyone: int) -> list[tuple[float, float]]:
        """Return the lowest and the highest value that each number of the answer can have."""


@runtime_checkable
class Refining(Protocol):
    """A statistic that spends only a share of ε on its sums, and the rest on a second step."""

    sums_share: float

    def refine(self, values: Floats, rough: list[Estimate], epsilon: float) -> list[Estimate]: ...


@dataclass(frozen=True)
class ExpectedAccuracy:
    """An answer's expected accuracy, if everyone has a value and the groups are equally large."""

    error: float
    useful: bool

    @classmethod
    def of(cls, error: float, width: float) -> "ExpectedAccuracy":
        return cls(min(error, width), error <= USEFUL_SHARE * width)


def sensitivity(statistic: Statistic, groups: int) -> int:
    """Return the L1 sensitivity. Someone who changes group changes two sets of sums."""
    return statistic.spread if groups == 1 else max(statistic.spread, 2 * statistic.weight)


def noisy_sums(statistic: Statistic, groups: Sequence[Floats], epsilon: float) -> Floats:
    """Return a row of noisy sums for each group."""
    if not 0 < epsilon < math.inf:
        raise ValueError("ε must be above zero")
    sums = np.concatenate([statistic.sums(_present(values)) for values in groups])
    measurement, _ = laplace(sensitivity(statistic, len(groups)), epsilon)
    return (
        np.array(measurement(sums.tolist()), np.float64).reshape(len(groups), -1) / FIXED_POINT_ONE
    )


def private_answer(
    statistic: Statistic, groups: Sequence[Floats], everyone: int, epsilon: float
) -> list[list[Estimate]]:
    """Estimate a statistic for each group, with ε-differential privacy.

    No participant may be in two groups. NaN counts as no value.
    """
    for_sums = _epsilon_for_sums(statistic, epsilon)
    scale = laplace(sensitivity(statistic, len(groups)), for_sums)[1] / FIXED_POINT_ONE
    noisy = noisy_sums(statistic, groups, for_sums)
    estimates = [statistic.estimate(row, scale, everyone) for row in noisy]
    if not isinstance(statistic, Refining):
        return estimates
    return [
        statistic.refine(_present(values), rough, epsilon - for_sums)
        for values, rough in zip(groups, estimates, strict=True)
    ]


def exact_answer(statistic: Statistic, groups: Sequence[Floats]) -> list[list[float | None]]:
    return [statistic.exact(_present(values)) for values in groups]


def expected_accuracy(
    statistic: Statistic, groups: int, everyone: int, epsilon: float
) -> ExpectedAccuracy:
    scale = noise_scale(statistic, groups, epsilon)
    return ExpectedAccuracy.of(*statistic.error(scale, max(1, everyone) / groups))


def noise_scale(statistic: Statistic, groups: int, epsilon: float) -> float:
    return sensitivity(statistic, groups) / FIXED_POINT_ONE / _epsilon_for_sums(statistic, epsilon)


@lru_cache(maxsize=256)
def laplace(distance: int, epsilon: float) -> tuple[Measurement, float]:
    """Build noise for sums that one participant moves by `distance`. OpenDP checks its scale."""
    enable_features("contrib")
    space = vector_domain(atom_domain(T="i64")), l1_distance(T="i64")
    scale = distance / epsilon
    while True:
        measurement = make_laplace(*space, scale=scale)
        if measurement.map(distance) <= epsilon:  # type: ignore[no-untyped-call]
            return measurement, scale
        scale = math.nextafter(scale, math.inf)


def clamped_estimate(value: float, margin: float, low: float, high: float) -> Estimate:
    """Build the estimate `value` ± `margin`, clamped to what is possible."""
    return Estimate(*(min(high, max(low, end)) for end in (value, value - margin, value + margin)))


def _epsilon_for_sums(statistic: Statistic, epsilon: float) -> float:
    return epsilon * statistic.sums_share if isinstance(statistic, Refining) else epsilon


def _present(values: Floats) -> Floats:
    return np.asarray(values[~np.isnan(values).all(axis=1)])
