import math
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest
from django.db import connection

from analytics.sandbox import measuring
from ingest.problems import InputError
from policies.privacy import mechanism
from repository.accounts.services import add_user
from repository.audit.hash_chain import verify
from repository.errors import Refused
from repository.queries import answer_job, budget_settings, measure_cache, services
from repository.queries.aggregation import Row, exact_numbers
from repository.queries.error_estimates import estimate
from repository.queries.models import Charge, StoredMeasures
from repository.queries.question import Question
from repository.studies.models import Study
from repository.workflows.change_policy import confirm_names, declare_attribute, set_rules
from repository.workflows.publish import publish
from tests.samples import HEADER, resting, table, walk_csv

PIPELINES_ON_ACC = 3  # gestures also needs a gyroscope


def ask(user, study, epsilon, measure="steps.cadence_spm"):
    return services.ask(user, [study.slug], measure, "mean", Decimal(epsilon))


def spent(study):
    return {Decimal(p.spent_micro) / 10**6 for p in study.participants.all()}


@pytest.fixture
def draws(monkeypatch):
    seen, draw = [], mechanism.noisy_sums
    monkeypatch.setattr(mechanism, "noisy_sums", lambda *given: seen.append(given) or draw(*given))
    return seen


@pytest.fixture
def answer(work):
    def run(user, *arguments, **options):
        query = ask(user, *arguments, **options)
        work()
        return services.collect(user, query.pk)

    return run


def test_everyone_is_charged_before_any_recording_is_read(make_study, owner, member, work):
    files = {"P1/a.csv": walk_csv(), "P2/a.csv": walk_csv(0)}
    study = publish(owner, make_study(files, False, consent="aggregate").slug)
    query = ask(member, study, "0.25")
    result = services.collect(member, query.pk)
    assert (result.state, result.value, result.remaining_epsilon) == ("pending", None, 2.75)
    assert (spent(study), StoredMeasures.objects.count()) == ({Decimal("0.25")}, 0)
    work()
    assert services.collect(member, query.pk).state == "done"
    assert services.collect(member, ask(member, study, "0.5").pk).state == "done"  # with no worker
    assert StoredMeasures.objects.count() == 2 * PIPELINES_ON_ACC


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
    # The member's steps are from the reduced recordings.
    assert StoredMeasures.objects.count() == 2 * PIPELINES_ON_ACC + 2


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
    assert result.state == "done"
    assert 60 <= result.interval[0] <= result.value <= result.interval[1] <= 220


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


def test_an_episode_that_is_held_back_does_not_show_in_the_kind_of_answer(
    make_study, member, answer
):
    long = table(HEADER, np.r_[np.arange(300), 400_000 + np.arange(300)] / 100, *resting(600))
    for more in ({}, {"P1/b.csv": long}):
        assert answer(member, make_study({"P1/a.csv": walk_csv()} | more), 1).exact


def test_the_wait_for_measures_shows_only_to_a_power_of_two():
    began = measure_cache.timezone.now() - measure_cache.timedelta(seconds=9)
    assert (measure_cache._rounded_up(began) - began).total_seconds() == 16


@pytest.fixture
def cohort(make_study, owner):
    """Walks at 90, 100, 110 and 120 a minute, a run by the last, and one who only stands."""
    files = {f"P{n}/walking.csv": walk_csv(90 + 10 * n, duration_s=30) for n in range(4)}
    files |= {"P3/brisk.csv": walk_csv(170, duration_s=30), "P4/standing.csv": walk_csv(0)}
    rows = ["P0,20,F,a", "P1,30,male,b", "P2,40,f,a", "P3,150,m,", "P4,,,b"]
    study = make_study(
        files | {"participants.csv": "\n".join(["id,Age,sex,arm", *rows])}, consent="aggregate"
    )
    budget_settings.set_budget(owner, study.slug, epsilon=Decimal(1000), allowance=Decimal(1000))
    confirm_names(owner, study.slug, ["walking", "brisk"], ["Age", "sex"])
    declare_attribute(owner, study.slug, {"title": "arm", "categories": ["a", "b", "c"]})
    return study


CADENCE, AGE = "steps.cadence_spm", "participants.age"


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


@pytest.mark.parametrize(
    ("question", "cause"),
    [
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
    ],
)
def test_a_question_that_could_only_waste_budget_is_bad_input(cohort, member, question, cause):
    with pytest.raises(InputError, match=cause):
        services.ask_question(member, [cohort.slug], question, Decimal(1))
    assert spent(cohort) == {0}


def test_another_wording_of_a_question_is_free(cohort, member):
    first = Question(AGE, where=["sex=f", "age>=30"])
    second = Question("participants.AGE", where=["Age >= 30.0", "sex = Female"], bounds=[(0, 100)])
    for question in (first, second):
        query = services.ask_question(member, [cohort.slug], question, Decimal(1))
    assert (query.repeated, spent(cohort)) == (True, {1})


def test_the_estimate_comes_before_spending(cohort, member):
    found = estimate(member, [cohort.slug], Question(CADENCE), Decimal(1))
    assert found.error == pytest.approx(2.996 * 160 / 5, rel=1e-3)
    assert found.warning.startswith("At this ε the noise")
    needed = estimate(member, [cohort.slug], Question(CADENCE), error=2)
    assert (needed.epsilon, needed.warning, spent(cohort)) == (48, "", {0})
    budget_settings.set_allowance(cohort.owner, cohort.slug, "member", Decimal(1))
    assert "too small" in estimate(member, [cohort.slug], Question(CADENCE), Decimal(1)).warning


def test_a_rule_that_leaves_anyone_nothing_bars_queries(cohort, owner, member):
    for when in ("episode_over_s=9999", "consent='aggregate'"):
        set_rules(
            owner, cohort.slug, f"[[rules]]\nid='a'\nreason='No.'\nat_most='none'\nwhen={{{when}}}"
        )
        with pytest.raises(Refused, match="may not query the motion"):
            ask(member, cohort, 1)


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


@pytest.mark.parametrize("change", ["none", "renamed", "saved again", "one edited", "all edited"])
def test_uploading_again_does_not_reset_what_was_spent(change, make_study, owner, member):
    files = {"P1/a.csv": walk_csv(100), "P2/a.csv": walk_csv(120)}
    edited = {"P1/a.csv": walk_csv(101), "P2/a.csv": walk_csv(121)}
    again = {
        "none": files,
        "renamed": {f"other{name}": text for name, text in files.items()},
        "saved again": {
            name: text.replace(",", ";").replace("\n", "\r\n") for name, text in files.items()
        },
        "one edited": files | {"P2/a.csv": edited["P2/a.csv"]},
        "all edited": edited,
    }[change]
    first = make_study(files, consent="aggregate", epsilon=4)
    ask(member, first, "2.5")
    second = make_study(
        again | {"new/a.csv": walk_csv(80)}, False, consent="aggregate", title="Again"
    )
    if change == "all edited":
        Study.objects.update(origin="the same folder")
    second = publish(owner, second.slug)
    assert spent(second) == {0, Decimal("2.5")}
    with pytest.raises(Refused, match=r"your allowance .* has 0.5 left"):
        ask(member, second, 1)
    ask(add_user("other"), second, "1.5")
    assert spent(first) == {4}


def test_a_pool_counts_each_person_once_and_shares_one_budget(
    make_study, owner, member, answer, work
):
    first = make_study(
        {"Ann/a.csv": walk_csv(90), "Bo/a.csv": walk_csv(100)}, pool="Lab", epsilon=5
    )
    second = make_study({"ann/a.csv": walk_csv(130), "Cy/a.csv": walk_csv(120)})
    private, slugs = Question(CADENCE, private=True), [first.slug, second.slug]
    for slug in slugs:
        services.ask_question(member, [slug], private, Decimal(1))
    assert estimate(member, slugs, private, Decimal(1)).participants == 4
    budget_settings.set_budget(owner, second.slug, pool="lab")
    assert estimate(member, slugs, private, Decimal(1)).participants == 3
    services.ask_question(member, slugs, private, Decimal(1))
    assert spent(first) == spent(second) == {2, 3}
    balance = budget_settings.read_ledger(member, second.slug).balance
    assert (balance.budget, balance.allowance) == (2, 0)
    exact = services.ask(owner, slugs, CADENCE, "count", Decimal(1))
    work()
    assert services.collect(owner, exact.pk).value == 3


def test_a_new_upload_keeps_the_limits_that_were_set(make_study, owner, member, verified):
    first = make_study(consent="aggregate")
    budget_settings.set_budget(owner, first.slug, epsilon=Decimal("0.5"), approve_code=True)
    budget_settings.set_allowance(owner, first.slug, "member", Decimal(0))
    second = make_study(consent="aggregate")
    left = [
        budget_settings.read_ledger(user, second.slug).balance.remaining
        for user in (member, verified)
    ]
    assert (left, second.approve_code) == ([0, Decimal("0.5")], True)


def test_people_who_are_numbered_anew_are_known_by_their_recordings(make_study, owner):
    first = make_study(
        {f"P{n}/a.csv": walk_csv(90 + 10 * n) for n in range(5)}, consent="aggregate"
    )
    shifted = {f"P{n}/a.csv": walk_csv(100 + 10 * n) for n in range(4)}
    second = make_study(shifted, False, consent="aggregate")
    Study.objects.update(origin="the same folder")
    publish(owner, second.slug)
    people = [{p.name: p.person_id for p in each.participants.all()} for each in (first, second)]
    assert [people[0][f"P{n + 1}"] for n in range(4)] == [people[1][f"P{n}"] for n in range(4)]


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
    plan = services.prepare(member, slugs[:1], Question(stat="count", where=["site=NA"]))[1]
    rows = [Row(text, attributes={"site": text}) for text in ("NA", "x", "")]
    assert exact_numbers(plan, rows) == [(1, 1, 1)]
    assert math.isnan(plan.filters[0][1].value_of("x"))


def test_an_exact_question_works_again_once_access_is_back(make_study, owner, member, work):
    study = make_study()
    query = ask(member, study, 1)
    confirm_names(owner, study.slug, [], [])
    work()
    assert services.collect(member, query.pk).state == "failed"
    confirm_names(owner, study.slug, ["walk"], [])
    query = ask(member, study, 1)
    work()
    assert services.collect(member, query.pk).value == pytest.approx(110, rel=0.02)
