"""OpenDP's noise cannot be seeded. Each bound here is four or more standard errors away."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import privacy_audit as audit
from benchmarks import private_errors
from policies.privacy import mechanism
from policies.privacy.bounds import Bounds
from policies.privacy.count_sum_histogram import Histogram, Sum
from policies.privacy.joint import Joint, score_with_recalls
from policies.privacy.mean import Mean
from policies.privacy.median import Median, best_quantile
from policies.privacy.quantile import Quantile
from policies.privacy.variance import Variance

each_statistic = pytest.mark.parametrize(
    "statistic", audit.STATISTICS.values(), ids=audit.STATISTICS
)
ends = st.floats(-1e6, 1e6)
bounds = st.tuples(ends, st.floats(0.01, 1e6)).map(lambda pair: Bounds(pair[0], sum(pair)))
statistics = bounds.flatmap(
    lambda b: st.sampled_from(
        [Sum(b), Mean((b, b)), Variance(b), Histogram(b, 7), Quantile(b, 0.5, 4)]
    )
)


def distance(statistic, one, other):
    return (
        np.abs(audit.sums(statistic, one) - audit.sums(statistic, other)).sum()
        * mechanism.FIXED_POINT_ONE
    )


@each_statistic
@pytest.mark.parametrize("groups", [1, 2])
def test_the_worst_neighbours_are_as_far_apart_as_the_noise_allows_for(statistic, groups):
    declared = mechanism.sensitivity(statistic, groups)
    assert (
        0.8 * declared < distance(statistic, *audit.worst_neighbours(statistic, groups)) <= declared
    )
    for epsilon in (0.000001, 1 / 3, 7):
        assert 0.999 * epsilon < mechanism.laplace(declared, epsilon)[0].map(declared) <= epsilon


@given(statistics, st.floats(), ends | st.floats(), st.booleans())
def test_no_value_moves_the_sums_further(statistic, one, other, moves):
    first = audit.study(statistic, [one], [])[: 1 + moves]
    second = audit.study(statistic, [other], [])[: 1 + moves][::-1]
    assert distance(statistic, first, second) <= mechanism.sensitivity(statistic, 1 + moves)


@each_statistic
@pytest.mark.parametrize("values", [[math.nan] * 5, [1e308] * 3, [100.0]])
@pytest.mark.parametrize("epsilon", [0.000001, 1, 1000])
def test_any_study_gives_a_finite_answer_inside_its_interval(statistic, values, epsilon):
    for _ in range(10):
        (found,) = mechanism.private_answer(
            statistic, audit.study(statistic, values), len(values), epsilon
        )
        assert all(-math.inf < each.low <= each.value <= each.high < math.inf for each in found)


def test_those_without_a_value_pull_the_mean_nowhere():
    mean = audit.STATISTICS["mean"]
    groups = audit.study(mean, [80.0] * 300 + [math.nan] * 700)
    found = [mechanism.private_answer(mean, groups, 1000, 1)[0][0].value for _ in range(400)]
    assert np.mean(found) == pytest.approx(80, abs=0.25)


@each_statistic
def test_the_expected_error_is_about_that_of_the_answers(statistic):
    first = audit.limits_of(statistic)[0]
    groups = audit.study(
        statistic, np.r_[np.linspace(first.low, first.high, 1000), [math.nan] * 20]
    )
    at = 0 if isinstance(statistic, Joint) else -1
    found = [mechanism.private_answer(statistic, groups, 1020, 1)[0][at] for _ in range(50)]
    expected = mechanism.expected_accuracy(statistic, 1, 1020, 1).error
    assert np.mean([(each.high - each.low) / 2 for each in found]) == pytest.approx(
        expected, rel=0.35
    )


@pytest.mark.slow
@pytest.mark.no_cover
@each_statistic
@pytest.mark.parametrize("groups", [1, 2])
def test_the_audit_finds_no_more_than_epsilon_unless_the_noise_is_halved(statistic, groups):
    assert audit.privacy_loss(statistic, groups, epsilon=2) <= 2
    assert audit.privacy_loss(statistic, groups, epsilon=2, noise_factor=0.5) > 2


@pytest.mark.slow
@pytest.mark.no_cover
@each_statistic
def test_intervals_cover_the_true_clamped_value(statistic):
    assert min(audit.coverage(statistic, case) for case in audit.cases()) >= 0.93


@pytest.mark.slow
@pytest.mark.no_cover
@pytest.mark.parametrize("value", [140.0, 200.0])
def test_the_means_error_is_that_of_one_laplace_draw(value):
    assert audit.mean_error(value, 20_000) == pytest.approx(1, abs=0.1)


recalls = st.lists(st.floats() | st.floats(0, 1), min_size=3, max_size=3)


@given(recalls, recalls)
def test_someone_who_lacks_some_values_moves_the_sums_no_further(one, other):
    for statistic in (score_with_recalls(2), Mean((Bounds(0, 1),) * 3)):
        first, second = (statistic.sums(np.array([row])) for row in (one, other))
        assert np.abs(first - second).sum() <= statistic.spread
        assert np.abs(first).sum() <= statistic.weight


def test_a_recall_is_the_mean_of_those_who_have_the_class():
    values = np.array([[0.5, 1.0, math.nan]] * 30 + [[0.7, 0.6, 0.2]] * 10)
    (found,) = mechanism.private_answer(score_with_recalls(2), [values], 40, 100_000)
    assert [each.value for each in found] == pytest.approx([0.55, 0.9, 0.2], abs=0.001)


@given(st.lists(ends, max_size=9), ends, ends)
def test_one_person_moves_the_medians_scores_as_little_as_its_noise_allows_for(rest, one, other):
    edges = np.linspace(70, 200, 20)
    without, first, second = (
        audit.MEDIAN.excess(np.array([*rest, *own])[:, None], edges) for own in ([], [one], [other])
    )
    assert np.abs(first - without).max() <= 1
    assert np.abs(first - second).max() <= 2


def test_the_medians_two_steps_spend_epsilon_between_them(monkeypatch):
    spent, draw, refine = [], mechanism.noisy_sums, Median.refine
    monkeypatch.setattr(mechanism, "noisy_sums", lambda *a: spent.append(a[-1]) or draw(*a))
    monkeypatch.setattr(Median, "refine", lambda *a: spent.append(a[-1]) or refine(*a))
    mechanism.private_answer(audit.MEDIAN, audit.study(audit.MEDIAN, [100.0, 110.0]), 2, 0.7)
    assert spent == [0.35, 0.35]


@pytest.mark.parametrize("values", [[math.nan] * 5, [1e308] * 3, [100.0] * 80])
@pytest.mark.parametrize("epsilon", [0.000001, 1000])
def test_any_study_gives_a_median_inside_its_interval(values, epsilon):
    groups = audit.study(audit.MEDIAN, values)
    ((found,),) = mechanism.private_answer(audit.MEDIAN, groups, len(values), epsilon)
    assert 60 <= found.low <= found.value <= found.high <= 220


def test_only_a_median_of_enough_people_uses_the_exponential_mechanism():
    cases = ((0.5, 60, 1), (0.5, 20, 3), (0.5, 59, 1), (0.25, 600, 1))
    methods = [type(best_quantile(audit.BOUNDS, *case)) for case in cases]
    assert methods == [Median, Median, Quantile, Quantile]


@pytest.mark.slow
@pytest.mark.no_cover
def test_the_audit_of_the_median_and_the_difference_fails_with_half_the_noise():
    assert audit.median_loss(1) <= 2 < audit.median_loss(1, noise_factor=0.5)
    assert audit.median_loss(2) <= 2 < audit.median_loss(2, noise_factor=0.5)
    assert audit.difference_loss() <= 2 < audit.difference_loss(noise_factor=0.5)


@pytest.mark.slow
@pytest.mark.no_cover
def test_the_intervals_of_the_median_and_the_difference_cover_the_truth():
    for case in audit.cases():
        assert audit.coverage(audit.MEDIAN, case) >= 0.93
        assert audit.difference_coverage(audit.STATISTICS["mean"], case) >= 0.93


@pytest.mark.slow
@pytest.mark.no_cover
def test_fifteen_walkers_at_epsilon_one_give_a_cadence_within_three_steps(monkeypatch):
    monkeypatch.setattr(private_errors, "TRIALS", 12_000)
    walking = Mean((private_errors.WALKING,))
    assert private_errors.median_error(walking, private_errors.cadences, 15, 1) <= 3
