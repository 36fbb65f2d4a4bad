"""Statistics, filters, groups and estimates, and the questions that are refused."""

import math
from decimal import Decimal

import pytest

from ingest.errors import InputError
from policies.privacy import mechanism
from repository.queries import budget_settings, services
from repository.queries.aggregation import Row, exact_numbers
from repository.queries.error_estimates import estimate
from repository.queries.models import Charge
from repository.queries.question import Question
from repository.workflows.change_policy import declare_attribute
from tests.repository.queries.asking import AGE, CADENCE, spent
from tests.samples import walk_csv


@pytest.mark.parametrize("epsilon", ["0", "-1", "NaN", "Infinity", "1e-7", "1e400"])
def test_a_senseless_epsilon_is_bad_input(make_study, member, api, epsilon):
    question = {"studies": [make_study().slug], "measure": "steps.steps", "stat": "mean"}
    response = api(member).post(
        "/api/v1/queries/", question | {"epsilon": epsilon}, "application/json"
    )
    assert (response.status_code, response.json()["code"]) == (400, "bad_input")


def test_each_statistic_with_filters_and_groups(cohort, owner, member, work, monkeypatch):
    """With the noise turned nearly off, a private answer must equal the contributor's exact one."""
    real = mechanism.laplace
    monkeypatch.setattr(mechanism, "laplace", lambda distance, epsilon: real(distance, 1e7))
    walks = {"measure": CADENCE, "label": "walking"}
    cases = [
        (Question(**walks), 105),
        (Question(CADENCE, label="brisk"), 170),
        (Question(CADENCE, "count"), 4),
        (Question(**walks, stat="sum"), 420),
        (Question(**walks, stat="variance", bounds=[(100, 110)]), 25),
        (Question(**walks, stat="quantile", quantile=0.6), 110),
        (Question(**walks, stat="histogram", bins=2, bounds=[(95, 135)]), [3, 1]),
        (Question(**walks, where=["sex=woman", "age>=30"]), 110),
        (Question(**walks, stat="sum", group_by="sex"), [200, 220, 0]),
        (Question(AGE, bounds=[(0, 50)]), 35),
        (Question(AGE, label="brisk", bounds=[(0, 200)]), 150),
        (Question("participants.arm", "histogram"), [2, 2, 0]),
        (Question(stat="count", where=["arm != a"]), 2),
        (Question(stat="count", label="walking", group_by="arm"), [2, 1, 0]),
    ]
    for question, expected in cases:
        for user in (member, owner):
            query = services.ask_question(user, [cohort.slug], question, Decimal(60))
            work()
            result = services.collect(user, query.pk)
            assert result.exact == (user is owner)
            assert result.value == pytest.approx(expected, rel=0.03, abs=0.01), question


def test_a_question_that_could_only_waste_budget_is_bad_input(cohort, member, subtests):
    cases = [
        (Question(CADENCE, "mode"), "no statistic"),
        (Question(), "A mean needs a measure"),
        (Question(stat="count"), "is public"),
        (Question("participants.salary"), "It has declared: Age, sex, arm"),
        (Question("participants.arm"), "has categories"),
        (Question(CADENCE, group_by="age"), "has no categories"),
        (Question(CADENCE, where=["arm=z"]), "one of: a, b, c"),
        (Question(CADENCE, where=["age=old"]), "is a number"),
        (Question(CADENCE, label="standing"), "confirmed no label"),
        (Question(CADENCE, bounds=[(5, 5)]), "a low and then a higher"),
        (Question(CADENCE, bounds=[(0, float("nan"))]), "a low and then a higher"),
        (Question(CADENCE, "histogram", bins=1000), "from 2 to 100 bins"),
        (Question(CADENCE, "quantile", quantile=50), "0.01 to 0.99"),
        (Question(CADENCE, quantile=0.5), "belongs to the statistic quantile"),
    ]
    for question, cause in cases:
        with subtests.test(cause), pytest.raises(InputError, match=cause):
            services.ask_question(member, [cohort.slug], question, Decimal(1))
    assert spent(cohort) == {0}


def test_the_estimate_comes_before_spending(cohort, member):
    found = estimate(member, [cohort.slug], Question(CADENCE), Decimal(1))
    assert found.error == pytest.approx(2.996 * 160 / 5, rel=1e-3)
    assert found.warning.startswith("At this ε the noise")
    needed = estimate(member, [cohort.slug], Question(CADENCE), error=2)
    assert (needed.epsilon, needed.warning, spent(cohort)) == (48, "", {0})
    budget_settings.set_allowance(cohort.owner, cohort.slug, "member", Decimal(1))
    assert "too small" in estimate(member, [cohort.slug], Question(CADENCE), Decimal(1)).warning


def test_categories_are_taken_at_their_word(make_study, owner, member, work):
    def study(letter, cadence_spm):
        files = {"P1/a.csv": walk_csv(cadence_spm), "P2/a.csv": walk_csv(cadence_spm + 5)}
        made = make_study(
            files | {"participants.csv": "id,site\nP1,NA\nP2,x\n"}, consent="aggregate"
        )
        names = ["NA", "D", *(f"{letter}{n}" for n in range(11))]
        declare_attribute(owner, made.slug, {"title": "site", "categories": names})
        return made.slug

    slugs, by_site = [study("a", 90), study("b", 110)], Question(stat="count", group_by="site")
    with pytest.raises(InputError, match="over 20 categories"):
        services.ask_question(member, slugs, by_site, Decimal(1))
    assert not Charge.objects.exists()
    plan = services.plan_query(member, slugs[:1], Question(stat="count", where=["site=NA"]))[1]
    rows = [Row(text, attributes={"site": text}) for text in ("NA", "x", "")]
    assert exact_numbers(plan, rows) == [(1, 1, 1)]
    assert math.isnan(plan.filters[0][1].value_of("x"))
