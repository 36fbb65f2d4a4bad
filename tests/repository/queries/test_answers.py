"""Who gets an exact answer, and what a private one must not show."""

from decimal import Decimal

import numpy as np
import pytest

from analytics.sandbox import pipeline_job
from repository.errors import Refused
from repository.queries import measure_cache, services
from repository.queries.models import StoredMeasures
from repository.workflows.change_policy import confirm_names, set_rules
from repository.workflows.publish import publish
from tests.repository.queries.asking import ask, spent
from tests.samples import HEADER, resting, table, walk_csv

PIPELINES_ON_ACC = 3  # gestures also needs a gyroscope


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
    monkeypatch.setattr(pipeline_job, "TIMEOUT_S", 1e-4)
    result = answer(member, make_study(consent="aggregate"), 1)
    assert result.state == "done"
    assert 60 <= result.interval[0] <= result.value <= result.interval[1] <= 220


def test_an_episode_that_is_held_back_does_not_show_in_the_kind_of_answer(
    make_study, member, answer
):
    long = table(HEADER, np.r_[np.arange(300), 400_000 + np.arange(300)] / 100, *resting(600))
    for more in ({}, {"P1/b.csv": long}):
        assert answer(member, make_study({"P1/a.csv": walk_csv()} | more), 1).exact


def test_the_wait_for_measures_shows_only_to_a_power_of_two():
    began = measure_cache.timezone.now() - measure_cache.timedelta(seconds=9)
    assert (measure_cache._rounded_up(began) - began).total_seconds() == 16


def test_a_rule_that_leaves_anyone_nothing_bars_queries(cohort, owner, member):
    for when in ("episode_over_s=9999", "consent='aggregate'"):
        set_rules(
            owner, cohort.slug, f"[[rules]]\nid='a'\nreason='No.'\nat_most='none'\nwhen={{{when}}}"
        )
        with pytest.raises(Refused, match="may not query the motion"):
            ask(member, cohort, 1)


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
