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
from policies.privacy.intervals import difference
from policies.privacy.joint import SCORE_BOUNDS, Joint, score_with_recalls
from policies.privacy.mean import Mean
from policies.privacy.mechanism import Estimate, Statistic
from policies.privacy.median import Median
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
    "score": Mean((SCORE_BOUNDS,)),
    "score with recalls": score_with_recalls(2),
    "summary": Joint(((Mean((BOUNDS,)), 1), (Histogram(BOUNDS, 3), 1))),
}
MEDIAN = Median(BOUNDS, 0.5, 12)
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


def limits_of(statistic: Statistic) -> list[Bounds]:
    """List the bounds of each column of values."""
    if isinstance(statistic, Joint):
        return [each for part, _ in statistic.parts for each in limits_of(part)]
    return list(statistic.bounds) if isinstance(statistic, Mean) else [BOUNDS]


def study(statistic: Statistic, *groups: Floats | list[float]) -> Study:
    size = len(limits_of(statistic))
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
    if isinstance(statistic, Joint) and len(statistic.parts) > 2:
        trials *= 4 if groups == 1 else 6
    centres = [sums(statistic, each) for each in neighbours]

    def scores(each: Study) -> Floats:
        repeated = cast(Statistic, Repeated(statistic, trials))
        noisy = mechanism.noisy_sums(repeated, each, epsilon / noise_factor)
        draws = noisy.reshape(groups, trials, -1).swapaxes(0, 1).reshape(trials, -1)
        one, other = (np.abs(draws - centre).sum(axis=1) for centre in centres)
        return np.asarray((one - other) / np.abs(centres[0] - centres[1]).sum())

    null, alternative = map(scores, neighbours)
    return _loss(null, alternative, thresholds=np.linspace(0, 0.999, 10))


def median_loss(groups: int, noise_factor: float = 1.0, epsilon: float = EPSILON) -> float:
    """Add the losses of the median's two steps, each on the neighbours that are worst for it.

    For the choice, one person crosses a cell near the low bound that has the median, or leaves its
    low side for the other group's high side. The test is whether the choices fall below that cell.
    """
    for_sums = epsilon * MEDIAN.sums_share
    low, middle, high = BOUNDS.low, BOUNDS.value_at(-0.8), BOUNDS.high
    neighbours = [[[low, low, middle, high]], [[low, middle, high, high]]]
    if groups == 2:
        even = [low, middle, high]
        neighbours = [[[low, *even], even], [even, [*even, high]]]
    rough = [Estimate(middle, low, high)]

    def below(each: list[list[float]]) -> Floats:
        spent = (epsilon - for_sums) / noise_factor
        draws = [
            [
                MEDIAN.refine(values, rough, spent)[0].value < middle
                for values in study(MEDIAN, *each)
            ]
            for _ in range(AUDIT_TRIALS * (1 if groups == 1 else 3))
        ]
        return np.asarray(np.mean(draws, axis=1))

    alternative, null = map(below, neighbours)
    choice = _loss(null, alternative, thresholds=np.array([0.25, 0.75]))
    return privacy_loss(MEDIAN, groups, noise_factor, for_sums) + choice


def _loss(null: Floats, alternative: Floats, thresholds: Floats) -> float:
    trials = len(null)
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
    parts, limits = study(statistic, *np.array_split(case.values, groups)), limits_of(statistic)
    if SCORE_BOUNDS in limits:
        parts = [(BOUNDS.positions(each) + 1) / 2 for each in parts]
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


def difference_coverage(statistic: Statistic, case: Case) -> float:
    """Return the share of intervals that hold the difference between the low third and the rest."""
    ordered = np.sort(BOUNDS.clamp(case.values))
    parts = study(statistic, *np.split(ordered, [len(ordered) // 3]))
    ((one,), (other,)) = np.array(mechanism.exact_answer(statistic, parts), float)
    covered = []
    for _ in range(TRIALS):
        answer = mechanism.private_answer(statistic, parts, len(ordered), case.epsilon)
        found = difference(answer[0][0], answer[1][0])
        covered.append(found.low - 1e-9 <= one - other <= found.high + 1e-9)
    return float(np.mean(covered))


def difference_loss(noise_factor: float = 1.0, epsilon: float = EPSILON) -> float:
    """Estimate a lower bound on ε from nothing but the difference of two groups' counts.

    One person changes group. Any difference is a function of the groups' noisy sums, which
    `privacy_loss` audits, and a count's is the one that keeps most of what they tell.
    """
    count, others = STATISTICS["count"], [BOUNDS.low] * 200

    def differences(one: list[float], other: list[float]) -> Floats:
        parts = study(count, one, other)
        draws = (
            mechanism.private_answer(count, parts, 401, epsilon / noise_factor)
            for _ in range(3 * AUDIT_TRIALS)
        )
        return np.array([difference(first, second).value for (first,), (second,) in draws])

    null = differences(others, [*others, BOUNDS.low])
    alternative = differences([*others, BOUNDS.low], others)
    return _loss(null, alternative, thresholds=np.array([1.0, 2.0, 3.0]))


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
    losses = " ".join(f"{median_loss(groups, f):.2f}" for f in (1, 0.5) for groups in (1, 2))
    print(f"  median: {losses}; coverage {min(coverage(MEDIAN, case) for case in cases()):.1%}")
    compared = (STATISTICS["mean"], STATISTICS["count"], MEDIAN)
    least = min(difference_coverage(each, case) for each in compared for case in cases())
    print(f"  difference: {difference_loss():.2f} {difference_loss(0.5):.2f}; coverage {least:.1%}")
    for value in (140.0, 110.0, 200.0, 215.0):
        print(f"RMSE of the mean {value:g} in 60 to 220: {mean_error(value):.3f} of the formula")
