from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest
from django.db import connection

from analytics.sandbox import measuring
from ingest.problems import InputError
from repository.accounts.services import add_user
from repository.errors import Refused
from repository.queries import answering, services
from repository.queries.models import Charge, StoredMeasures
from tests.samples import walk_csv, wav


def ask(user, study, epsilon, measure="steps.cadence_spm"):
    return services.ask(user, [study.slug], measure, "mean", Decimal(epsilon))


def spent(study):
    return {Decimal(p.spent_micro) / 10**6 for p in study.participants.all()}


@pytest.fixture
def answer(work):
    def run(user, *arguments, **options):
        query = ask(user, *arguments, **options)
        work()
        return services.collect(user, query.pk)

    return run


def test_everyone_is_charged_before_the_answer_is_computed(make_study, member):
    study = make_study({"P1/a.csv": walk_csv(), "P2/a.csv": walk_csv(0)}, consent="aggregate")
    result = services.collect(member, ask(member, study, "0.25").pk)
    assert (result.state, result.value, result.remaining_epsilon) == ("pending", None, 2.75)
    assert spent(study) == {Decimal("0.25")}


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
    rich, poor = make_study(consent="aggregate"), make_study(consent="aggregate", epsilon=1)
    slugs = [rich.slug, poor.slug, rich.slug]
    with pytest.raises(Refused):
        services.ask(member, slugs, "steps.steps", "mean", Decimal(2))
    services.ask(member, slugs, "steps.steps", "mean", Decimal(1))
    assert spent(rich) == spent(poor) == {1}


def test_concurrent_queries_never_overspend(threads_db, make_study):
    study = make_study(consent="aggregate", epsilon=2)
    users = [add_user(f"analyst{number}") for number in range(30)]

    def attempt(number):
        try:
            return bool(ask(users[number], study, Decimal("0.19") + Decimal(number) / 10**6))
        except Refused:
            return False
        finally:
            connection.close()

    with ThreadPoolExecutor(15) as pool:
        assert sum(pool.map(attempt, range(30))) == 10
    assert spent(study) == {Decimal(sum(c.epsilon_micro for c in Charge.objects.all())) / 10**6}


@pytest.mark.parametrize("epsilon", ["0", "-1", "NaN", "Infinity", "1e-7", "1e400"])
def test_a_senseless_epsilon_is_bad_input(make_study, member, api, epsilon):
    question = {"studies": [make_study().slug], "measure": "steps.steps", "stat": "mean"}
    response = api(member).post(
        "/api/v1/queries/", question | {"epsilon": epsilon}, "application/json"
    )
    assert (response.status_code, response.json()["code"]) == (400, "bad_input")


def test_whoever_may_download_the_inputs_gets_an_exact_answer_free(
    make_study, member, verified, answer
):
    study = make_study()
    full, reduced = answer(verified, study, 1), answer(member, study, 1)
    assert full.value == pytest.approx(110, rel=0.02)
    assert (full.interval, full.epsilon, spent(study)) == ((full.value, full.value), 0, {0})
    assert reduced.value == pytest.approx(full.value, rel=0.01)
    assert StoredMeasures.objects.count() == 4  # the member's are from the reduced recordings


def test_one_participant_held_back_makes_the_answer_private(make_study, verified, answer):
    files = {
        "P1/a.csv": walk_csv(),
        "P2/a.csv": walk_csv(),
        "participants.csv": "id,consent\nP2,aggregate",
    }
    study = make_study(files)
    assert (answer(verified, study, 1).exact, spent(study)) == (False, {1})


def test_an_exact_answer_is_not_kept_for_one_who_lost_access(make_study, verified, answer):
    result = answer(verified, make_study(environment="home"), 1)
    verified.tier = "member"
    with pytest.raises(Refused, match="access has changed"):
        services.collect(verified, result.id)


def test_a_failed_run_does_not_show_in_a_private_answer(make_study, member, answer, monkeypatch):
    monkeypatch.setattr(measuring, "TIMEOUT_S", 1e-4)
    result = answer(member, make_study(consent="aggregate"), 1)
    assert not StoredMeasures.objects.exists()
    assert result.state == "done"
    assert 60 <= result.interval[0] <= result.value <= result.interval[1] <= 220


def test_a_job_that_runs_twice_shows_one_draw(make_study, member, answer):
    result = answer(member, make_study(consent="aggregate"), 3)
    answering.compute(str(member.queries.get().answer_id))
    assert services.collect(member, result.id) == result


def test_a_study_without_the_sensor_costs_nothing(make_study, member):
    study = make_study({"P1/a.csv": wav(np.zeros(80))})
    with pytest.raises(InputError, match="needs acc"):
        ask(member, study, 1)
    assert spent(study) == {0}
