"""Measures the error of private answers by the number of people, on simulated values.

    python -m benchmarks.private_errors

Cadences are drawn around 110 a minute with a deviation of 10, and scores around 0.85.
"""

from collections.abc import Callable

import numpy as np

from analytics.pipelines.label_bounds import LABEL_BOUNDS
from analytics.pipelines.registry import MEASURES
from ingest.sample_rates import Floats
from policies.privacy.bounds import Bounds
from policies.privacy.joint import SCORE_BOUNDS
from policies.privacy.mean import Mean
from policies.privacy.mechanism import Statistic, exact_answer, private_answer
from policies.privacy.median import HISTOGRAM_SHARE, Median, best_quantile
from policies.privacy.quantile import Quantile

TRIALS = 10_000
_CADENCE = MEASURES["steps.cadence_spm"][1]
ANY_PACE = Bounds(_CADENCE.low, _CADENCE.high)
WALKING = Bounds(*LABEL_BOUNDS["steps.cadence_spm"]["walking"])

_rng = np.random.default_rng(0)


def cadences(people: int) -> Floats:
    return _rng.normal(_rng.uniform(105, 115), 10, (people, 1))


def scores(people: int) -> Floats:
    return _rng.beta(17, 3, (people, 1))


def median_error(
    statistic: Statistic, draw: Callable[[int], Floats], people: int, epsilon: float
) -> float:
    """Return the median distance of an answer from the exact one, which is not clamped."""
    errors = []
    for _ in range(TRIALS):
        values = [draw(people)]
        found = private_answer(statistic, values, people, epsilon)[0][0].value
        errors.append(abs(found - (exact_answer(statistic, values)[0][0] or 0)))
    return float(np.median(errors))


if __name__ == "__main__":
    print("People: mean cadence, mean and median of walking, at ε 1; a score at ε 1 and at ε 3")
    for n in (8, 15, 30, 75, 300):
        of_cadence = (Mean((ANY_PACE,)), Mean((WALKING,)), best_quantile(WALKING, 0.5, n, 1))
        row = [f"{median_error(each, cadences, n, 1):.1f}" for each in of_cadence]
        row += [f"{median_error(Mean((SCORE_BOUNDS,)), scores, n, e):.3f}" for e in (1, 3)]
        print(f"| {n} | {' | '.join(row)} |")
    print("People: the median at ε 1 by a histogram and by the exponential mechanism, twice:")
    print("within the bounds of walking, and within those of any pace")
    for n in (30, 45, 60, 90, 300):
        methods = [
            method(bounds, 0.5, Quantile.bins_for(n, share))
            for bounds in (WALKING, ANY_PACE)
            for method, share in ((Quantile, 1.0), (Median, HISTOGRAM_SHARE))
        ]
        print(n, *(f"{median_error(each, cadences, n, 1):.2f}" for each in methods))
