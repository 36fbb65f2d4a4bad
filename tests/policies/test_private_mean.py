"""OpenDP's noise cannot be seeded. Each bound here is over five standard errors from the truth."""

import math

import numpy as np
import pytest

from policies.privacy import mean
from policies.privacy.mean import private_mean

TRIALS = 1000


def estimates(values, epsilon=1.0, trials=TRIALS):
    return [private_mean(values, 60, 220, epsilon) for _ in range(trials)]


@pytest.mark.parametrize(
    "values", [[110.0] * 8, [200.0] * 200, [90.0] * 100 + [None] * 100], ids=["few", "many", "half"]
)
def test_the_interval_covers_the_true_mean(values):
    covered = sum(
        e.low <= values[0] <= e.high and e.low <= e.value <= e.high for e in estimates(values)
    )
    assert covered / TRIALS > 0.91


def test_the_noise_is_that_of_one_laplace_draw():
    errors = np.array([e.value - 130 for e in estimates([130.0] * 400, epsilon=0.5)])
    expected = math.sqrt(2) * 160 / (400 * 0.5)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(expected, rel=0.2)


def test_those_without_a_value_pull_the_mean_nowhere():
    values = [80.0] * 300 + [None] * 400 + [math.nan] * 300
    assert np.mean([e.value for e in estimates(values, trials=200)]) == pytest.approx(80, abs=0.5)


@pytest.mark.parametrize("epsilon", [0.000001, 0.1, 1 / 3, 1, 7])
def test_no_participant_can_move_the_sums_further_than_epsilon_pays_for(monkeypatch, epsilon):
    measurement, sums = mean.laplace(epsilon), []
    monkeypatch.setattr(mean, "laplace", lambda _: lambda pair: sums.append(pair) or pair)
    for value in (None, math.nan, -math.inf, 60, 140, 220, 1e300, math.inf):
        private_mean([100.0, value], 60, 220, epsilon)
    furthest = max(abs(a[0] - b[0]) + abs(a[1] - b[1]) for a in sums for b in sums)
    assert epsilon * 0.999 < measurement.map(furthest) <= epsilon


def test_nobody_having_a_value_looks_like_any_other_answer():
    for estimate in estimates([None] * 5, trials=50):
        assert 60 <= estimate.low <= estimate.value <= estimate.high <= 220
