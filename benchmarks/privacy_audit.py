"""Measures each statistic's privacy loss, its intervals' coverage, and the mean's error.

    python -m benchmarks.privacy_audit

OpenDP's noise cannot be seeded, so the figures differ a little from run to run.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import cast

import numpy as np
from scipy.stats import beta

from ingest.sample_rates import Floats
from policies.privacy import mechanism
from policies.privacy.bounds import Bounds
from policies.privacy.count_sum_histogram import Count, Histogram, Sum
from policies.privacy.mean import Mean
from policies.privacy.mechanism import Statistic
from policies.privacy.quantile import Quantile
from policies.privacy.variance import Variance

BOUNDS = Bounds(60.0, 220.0)
EPSILON = 2.0
AUDIT_TRIALS, TRIALS = 4000, 2000
FALSE_ALARMS = 1e-6  # the chance that an audit's lower bound is above the true loss
STATISTICS: dict[str, Statistic] = {
    "count": Count(),
    "sum": Sum(BOUNDS),
    "mean": Mean((BOUNDS,)),
    "mean of two": Mean((BOUNDS, Bounds(-1.0, 300.0))),
    "variance": Variance(BOUNDS),
    "quantile": Quantile(BOUNDS, 0.3, 12),
    "histogram": Histogram(BOUNDS, 5),
}
_EXTREMES = (math.nan, -1e300, 1e300, *np.linspace(60, 220, 17).tolist())

Study = list[Floats]


@dataclass(frozen=True)
class Case:
    name: str
    values: Floats
    epsilon: float


class Repeated:
    """A statistic's sums many times over, with the sensitivity of one copy.

    Each number gets noise of its own, so one call draws every trial. Most of the time of a
    separate call would go to OpenDP's Python wrapper.
    """

    def __init__(self, statistic: Statistic, times: int) -> None:
        self.statistic, self.times = statistic, times
        self.spread, self.weight = statistic.spread, statistic.weight

    def sums(self, values: Floats) -> mechanism.Integers:
        return np.tile(self.statistic.sums(values), self.times)


def study(statistic: Statistic, *groups: Floats | list[float]) -> Study:
    size = len(statistic.bounds) if isinstance(statistic, Mean) else 1
    return [np.repeat(np.array(values, np.float64)[:, None], size, axis=1) for values in groups]


def sums(statistic: Statistic, groups: Study) -> Floats:
    present = (values[~np.isnan(values[:, 0])] for values in groups)
    return (
        np.concatenate([statistic.sums(values) for values in present]) / mechanism.FIXED_POINT_ONE
    )


def worst_neighbours(statistic: Statistic, groups: int) -> tuple[Study, Study]:
    """Find the two studies, differing in one participant, whose sums are furthest apart."""
    studies = [
        study(statistic, *([100.0, value] if own == group else [100.0] for own in range(groups)))
        for value in _EXTREMES
        for group in range(groups)
    ]
    pairs = combinations([(each, sums(statistic, each)) for each in studies], 2)
    (one, _), (other, _) = max(pairs, key=lambda pair: np.abs(pair[0][1] - pair[1][1]).sum())
    return one, other


def privacy_loss(
    statistic: Statistic, groups: int, noise_factor: float = 1.0, epsilon: float = EPSILON
) -> float:
    """Estimate a lower bound on ε, by telling the worst neighbours apart by likelihood ratio.

    It looks at the noisy sums, of which the answer is a function, so no analyst could do better.
    """
    neighbours = worst_neighbours(statistic, groups)
    trials = AUDIT_TRIALS * (1 if groups == 1 else 4)  # the difference is spread over more sums
    centres = [sums(statistic, each) for each in neighbours]

    def scores(each: Study) -> Floats:
        repeated = cast(Statistic, Repeated(statistic, trials))
        noisy = mechanism.noisy_sums(repeated, each, epsilon / noise_factor)
        draws = noisy.reshape(groups, trials, -1).swapaxes(0, 1).reshape(trials, -1)
        one, other = (np.abs(draws - centre).sum(axis=1) for centre in centres)
        return np.asarray((one - other) / np.abs(centres[0] - centres[1]).sum())

    null, alternative = map(scores, neighbours)
    thresholds = np.linspace(0, 0.999, 10)
    risk = FALSE_ALARMS / (2 * len(thresholds))
    false, true = ((each[:, None] > thresholds).sum(axis=0) for each in (null, alternative))
    at_least = np.nan_to_num(beta.ppf(risk, true, trials - true + 1))
    at_most = beta.ppf(1 - risk, false + 1, trials - false)
    return math.log(max(1.0, float(np.max(at_least / at_most))))


def cases() -> Iterator[Case]:
    spread = np.random.default_rng(0).normal(120, 45, 400)  # some lie beyond the bounds
    yield Case("400 people", spread, 1.0)
    yield Case("8 people", spread[:8], 1.0)
    yield Case("half without a value", np.r_[spread[:200], np.full(200, np.nan)], 0.5)
    yield Case("all alike, near a bound", np.full(200, 205.0), 3.0)


def coverage(statistic: Statistic, case: Case, groups: int = 1) -> float:
    """Return the share of intervals that hold the true clamped value."""
    parts = study(statistic, *np.array_split(case.values, groups))
    limits = statistic.bounds if isinstance(statistic, Mean) else (BOUNDS,)
    lows, highs = [each.low for each in limits], [each.high for each in limits]
    truth = np.array(
        mechanism.exact_answer(statistic, [np.clip(p, lows, highs) for p in parts]), float
    )
    covered = []
    for _ in range(TRIALS):
        answer = mechanism.private_answer(statistic, parts, len(case.values), case.epsilon)
        low, high = (
            np.array([[getattr(e, end) for e in g] for g in answer]) for end in ("low", "high")
        )
        covered.append(((low - 1e-9 <= truth) & (truth <= high + 1e-9))[~np.isnan(truth)])
    return float(np.mean(covered))


def mean_error(value: float, trials: int = 5 * TRIALS) -> float:
    """Return the mean's RMSE if all 400 have this value, as a share of √2·(high − low)/(n·ε)."""
    statistic, everyone = STATISTICS["mean"], 400
    parts = study(statistic, [value] * everyone)
    answers = [mechanism.private_answer(statistic, parts, everyone, 1.0) for _ in range(trials)]
    errors = np.array([answer[0][0].value for answer in answers]) - value
    return math.sqrt(np.mean(errors**2)) / (math.sqrt(2) * 2 * BOUNDS.half / everyone)


if __name__ == "__main__":
    print(f"Privacy loss found at ε {EPSILON:g}, alone and in groups; then with half the noise")
    for name, statistic in STATISTICS.items():
        found = [
            privacy_loss(statistic, groups, factor) for factor in (1, 0.5) for groups in (1, 2)
        ]
        shares = [coverage(statistic, case) for case in cases()]
        shares.append(coverage(statistic, next(cases()), groups=3))
        losses = " ".join(f"{loss:.2f}" for loss in found)
        print(f"  {name}: {losses}; coverage {min(shares):.1%} to {max(shares):.1%}")
    for value in (140.0, 110.0, 200.0, 215.0):
        print(f"RMSE of the mean {value:g} in 60 to 220: {mean_error(value):.3f} of the formula")
