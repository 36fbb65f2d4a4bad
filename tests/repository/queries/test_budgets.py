"""What a query costs, and the limits on spending."""

import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest
from django.db import connection

from ingest.errors import InputError
from repository.accounts.services import add_user
from repository.audit.hash_chain import verify
from repository.errors import Refused
from repository.queries import answer_job, services
from repository.queries.models import Charge
from repository.queries.question import Question
from tests.repository.queries.asking import AGE, ask, spent
from tests.samples import walk_csv


def test_a_repeated_question_is_free_for_anyone(make_study, member, verified, answer):
    study = make_study(consent="aggregate")
    first, again, other = (
        answer(member, study, 3),
        answer(member, study, "3.0"),
        answer(verified, study, 3),
    )
    assert first.value == again.value == other.value
    assert first.interval == again.interval == other.interval
    assert (first.repeated, again.repeated, other.remaining_epsilon, spent(study)) == (
        False,
        True,
        3,
        {3},
    )


def test_tenths_add_up_exactly_and_a_second_account_gains_nothing(make_study, member, verified):
    study = make_study(consent="aggregate", epsilon=1)
    ask(member, study, "0.1")
    ask(member, study, "0.9")
    with pytest.raises(Refused, match=r"the privacy budget of .* has 0 left"):
        ask(verified, study, "0.000001")
    assert spent(study) == {1}


def test_one_analyst_cannot_drain_the_budget(make_study, member, verified):
    study = make_study(consent="aggregate")
    ask(member, study, 2)
    with pytest.raises(Refused, match=r"your allowance .* has 1 left"):
        ask(member, study, "1.5")
    ask(verified, study, "1.5")
    assert spent(study) == {Decimal("3.5")}


def test_a_query_over_several_studies_charges_all_or_none(make_study, member):
    rich = make_study({"P1/a.csv": walk_csv(90)}, consent="aggregate")
    poor = make_study({"P1/a.csv": walk_csv(95)}, consent="aggregate", epsilon=1)
    slugs = [rich.slug, poor.slug, rich.slug]
    with pytest.raises(Refused):
        services.ask(member, slugs, "steps.steps", "mean", Decimal(2))
    services.ask(member, slugs, "steps.steps", "mean", Decimal(1))
    assert spent(rich) == spent(poor) == {1}


@pytest.mark.slow
@pytest.mark.parametrize("analysts", [50, 1])
def test_fifty_concurrent_queries_never_overspend(analysts, threads_db, make_study):
    """Half go to a second study of the same people, which must not add to their budget."""
    studies = [make_study(consent="aggregate", epsilon=2 if analysts > 1 else 10) for _ in range(2)]
    users, together = [add_user(f"analyst{n}") for n in range(analysts)], threading.Barrier(50)

    def attempt(number):
        try:
            together.wait(60)
            epsilon = Decimal("0.19") + Decimal(number) / 10**6
            return bool(ask(users[number % analysts], studies[number % 2], epsilon))
        except Refused:
            return False
        finally:
            connection.close()

    with ThreadPoolExecutor(50) as pool:
        assert sum(pool.map(attempt, range(50))) == (10 if analysts > 1 else 15)
    assert spent(studies[0]) == {sum(charge.epsilon for charge in Charge.objects.all())}
    assert verify().events


def test_a_question_asked_by_many_at_once_is_charged_and_drawn_once(threads_db, make_study, draws):
    study, users = make_study(consent="aggregate"), [add_user(f"analyst{n}") for n in range(12)]

    def attempt(user):
        try:
            return services.collect(user, ask(user, study, 1).pk).value
        finally:
            connection.close()

    with ThreadPoolExecutor(12) as pool:
        assert len(set(pool.map(attempt, users))) == 1
    assert (spent(study), len(draws)) == ({1}, 1)


def test_a_server_that_dies_after_charging_leaves_one_charge_and_one_draw(
    make_study, member, work, draws, monkeypatch
):
    study = make_study(consent="aggregate")
    with monkeypatch.context() as patched:
        patched.setattr(services, "answer_from_measures", lambda *_: None)
        query = ask(member, study, 3)
    work()
    result = services.collect(member, query.pk)
    answer_job.compute_answer(str(query.answer_id))
    assert (services.collect(member, query.pk), result.state) == (result, "done")
    assert (spent(study), len(draws)) == ({3}, 1)


def test_a_study_without_the_sensor_costs_nothing(make_study, member):
    study = make_study({"P1/a.csv": b"time (s),temperature (degC)\n0,36.5\n1,36.6\n2,36.6\n"})
    with pytest.raises(InputError, match="needs acc"):
        ask(member, study, 1)
    assert spent(study) == {0}


def test_another_wording_of_a_question_is_free(cohort, member):
    first = Question(AGE, where=["sex=f", "age>=30"])
    second = Question("participants.AGE", where=["Age >= 30.0", "sex = Female"], bounds=[(0, 100)])
    for question in (first, second):
        query = services.ask_question(member, [cohort.slug], question, Decimal(1))
    assert (query.repeated, spent(cohort)) == (True, {1})


def test_each_side_sees_its_ledger_and_the_contributor_sets_allowances(
    make_study, owner, member, verified, api
):
    study = make_study(consent="aggregate")
    route = f"/api/v1/studies/{study.slug}/budget/"
    ask(member, study, 1), ask(verified, study, 2)
    api(owner).post(f"{route}allowances/", {"analyst": "member", "epsilon": 5}, "application/json")
    api(owner).patch(route, {"epsilon": 6, "allowance": 2}, "application/json")
    seen = {user: api(user).get(route).json() for user in (owner, member, verified)}
    assert [(c["analyst"], c["epsilon"]) for c in seen[owner]["charges"]] == [
        ("verified", 2),
        ("member", 1),
    ]
    assert [c["question"] for c in seen[member]["charges"]] == ["mean of steps.cadence_spm"]
    assert [(seen[u]["spent"], seen[u]["remaining_epsilon"]) for u in (member, verified)] == [
        (3, 3),
        (3, 0),
    ]
    assert seen[verified]["allowances"] == {}
