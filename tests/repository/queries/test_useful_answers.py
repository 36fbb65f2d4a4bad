"""What keeps noise from passing for an answer, and what makes a small study worth asking."""

import math
import re
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest
from django.test import Client
from django.utils import timezone

from ingest.errors import InputError
from policies.custom_data_types import TypePolicy
from policies.privacy import mechanism
from policies.privacy.bounds import Bounds
from policies.privacy.median import Median
from repository.errors import Conflict, NotFound, Refused
from repository.queries import allowance_requests, budget_settings, ledger, services, summaries
from repository.queries.available_measures import available_measures
from repository.queries.models import Charge
from repository.queries.pooling import find_pool
from repository.queries.question import Question
from repository.site.forms.queries import EXAMPLE_SCRIPT
from repository.workflows.change_policy import confirm_names, set_rules
from repository.workflows.review import review
from tests.repository.queries.asking import CADENCE, spent
from tests.samples import noise_wav, skin_csv, walk_csv

SCIENTIFIC = re.compile(r"(?<![\w-])\d+(\.\d+)?[eE][+-]\d")


@pytest.fixture
def asked(work):
    def run(user, study, epsilon, *given, **options):
        question = Question(*given, **options)
        query = services.ask_question(user, [study.slug], question, Decimal(epsilon))
        work()
        return services.collect(user, query.pk)

    return run


@pytest.fixture
def no_noise(monkeypatch):
    """Draws of zero, with the intervals that real noise would have."""

    def sums(statistic, groups, epsilon):
        rows = [statistic.sums(each[~np.isnan(each).all(axis=1)]) for each in groups]
        return np.array(rows) / mechanism.FIXED_POINT_ONE

    monkeypatch.setattr(mechanism, "noisy_sums", sums)


def test_a_label_brings_its_own_bounds(cohort, member, asked, draws):
    def bounds(**options):
        return services.plan_query(member, [cohort.slug], Question(CADENCE, **options))[1].bounds

    assert bounds(label="Walk") == (Bounds(80, 140),)
    assert bounds(label="brisk") == bounds() == (Bounds(60, 220),)
    assert bounds(label="walking", bounds=[(0, 300)]) == (Bounds(0, 300),)
    median = asked(member, cohort, 400, CADENCE, "median", label="walking")
    assert isinstance(draws[-1][0], Median)
    assert 99 < median.value < 111
    assert median.plan.title.startswith("Cadence while walking or running: median in episodes")


def test_a_wide_interval_is_flagged_and_its_number_hidden(
    cohort, member, asked, api, browse, no_noise
):
    vague, clear = (asked(member, cohort, epsilon, CADENCE) for epsilon in ("0.000001", 100))
    for result, noisy in ((vague, True), (clear, False)):
        answer = api(member).get(f"/api/v1/queries/{result.id}/").json()
        assert (answer["too_noisy"], answer["figures"][0]["too_noisy"]) == (noisy, noisy)
        assert answer["interval"][0] <= answer["value"] <= answer["interval"][1]
        page = browse(member).get(f"/queries/{result.id}/").text
        assert ("Too noisy to tell" in page, "<circle cx" in page.partition("<main")[2]) == (
            noisy,
            not noisy,
        )
        assert "ε (epsilon) is" in page
        assert not SCIENTIFIC.search(page)
    total = {"measure": "activity.still_s", "stat": "variance", "epsilon": "0.000001"}
    assert not SCIENTIFIC.search(browse(member).post(f"/studies/{cohort.slug}/query/", total).text)


def test_a_label_that_public_facts_rule_out_is_refused_free(
    make_study, owner, member, browse, asked
):
    files = {"P1/walking.csv": walk_csv(100), "P2/sitting.csv": walk_csv(0)}
    shared = make_study(files, environment="home")
    for user, label in ((member, "running"), (member, "left"), (owner, "running")):
        with pytest.raises(InputError, match=f"label .{label}"):
            asked(user, shared, 1, CADENCE, label=label, private=True)
    assert not Charge.objects.exists()
    form = browse(member).get(f"/studies/{shared.slug}/query/").context["form"]
    assert [value for value, _ in form.fields["label"].widget.choices] == [
        "",
        "sitting",
        "still",
        "walking",
    ]
    assert form.initial["measure"] == CADENCE

    closed = make_study({"P1/walking.csv": walk_csv(105)}, consent="aggregate")
    running = {"measure": CADENCE, "stat": "mean", "epsilon": 1, "label": "running"}
    assert "are not public" in browse(member).post(f"/studies/{closed.slug}/query/", running).text
    confirm_names(owner, closed.slug, ["walking"], [])
    with pytest.raises(InputError, match="Its labels are: walking"):
        asked(member, closed, 1, CADENCE, label="running")


def test_two_groups_are_compared_for_the_price_of_the_grouped_answer(cohort, member, asked, browse):
    options = {"label": "walking", "group_by": "sex"}
    grouped = asked(member, cohort, 500, CADENCE, **options)
    compared = asked(member, cohort, 500, CADENCE, **options, compare=["M", "female"])
    assert (grouped.difference, compared.repeated) == (None, True)
    found = compared.difference
    assert (found.name, found.value) == ("male minus female", pytest.approx(10, abs=2.5))
    assert 0 < found.interval[0] < found.value < found.interval[1]
    assert "--compare male female" in browse(member).get(f"/queries/{compared.id}/").text
    for wrong in ({"compare": ["male", "tall"], **options}, {"compare": ["male", "female"]}):
        with pytest.raises(InputError, match=r"(?i)compar"):
            asked(member, cohort, 1, CADENCE, **wrong)


def test_all_studies_that_can_answer_are_pooled(make_study, owner, member, browse):
    def walkers(seed, label="walking", **terms):
        files = {f"P{n}/{label}.csv": walk_csv(100 + n, seed=seed) for n in range(2)}
        return make_study(files, environment="home", **terms)

    first, second, sitting, poor = walkers(1), walkers(2), walkers(3, "sitting"), walkers(4)
    budget_settings.set_budget(owner, poor.slug, allowance=Decimal("0.5"))
    question = Question(CADENCE, label="walking")
    pool = find_pool(member, question, Decimal(1))
    assert (set(pool.studies), pool.participants) == ({first, second}, 4)
    assert "no label" in pool.left_out[sitting.slug]
    assert "less than ε 1" in pool.left_out[poor.slug]
    with pytest.raises(InputError, match="No study can answer"):
        find_pool(member, Question("heart.heart_rate_bpm"))

    form = {"measure": CADENCE, "stat": "mean", "epsilon": 3, "label": "walking"}
    route = f"/studies/{first.slug}/query/"
    assert "4 participants would give" in " ".join(browse(member).post(route, form).text.split())
    browse(member).post(route, form | {"pooled": "on", "action": "ask"})
    assert [spent(each) for each in (first, second, sitting, poor)] == [{3}, {3}, {0}, {0}]


def test_a_summary_is_released_once_and_read_free(cohort, owner, member, api, draws, work):
    items = [f"{CADENCE}:walking", "participants.sex", "participants.age"]
    preview = summaries.preview_summary(owner, cohort.slug, Decimal("0.9"), items)
    chosen = [each for each in preview.items if each.chosen]
    assert preview.epsilon == 900
    assert chosen[0].expected.error == pytest.approx(math.log(20) * 60 / (5 * 300))
    with pytest.raises(Refused, match="contributor"):
        summaries.release_summary(member, cohort.slug, Decimal("0.9"), items)
    budget_settings.set_budget(owner, cohort.slug, allowance=Decimal(3))
    summaries.release_summary(owner, cohort.slug, Decimal("0.9"), items)
    work()
    with pytest.raises(Conflict, match="already released"):
        summaries.release_summary(owner, cohort.slug, Decimal("0.01"))

    def read():
        parts = Client().get(f"/api/v1/studies/{cohort.slug}/summary/").json()["parts"]
        return {p["title"].split(":")[0]: [f["value"] for f in p["figures"]] for p in parts}

    assert read() == {
        "Cadence while walking or running": [pytest.approx(105, abs=2)],
        "Age": [pytest.approx(50, abs=5)],
        "Sex": pytest.approx([2, 2, 0], abs=0.2),
    }
    assert "Cadence while walking" in Client().get(f"/studies/{cohort.slug}/").text
    assert ([given[-1] for given in draws], spent(cohort)) == ([900], {900})
    assert ledger.balance(owner, cohort).allowance == 3
    confirm_names(owner, cohort.slug, ["brisk"], ["sex"])
    assert list(read()) == ["Sex"]
    set_rules(owner, cohort.slug, "[[rules]]\nid='a'\nreason='r'\nat_most='none'")
    assert read() == {}


def test_a_summary_stays_within_the_budget_and_the_rules(make_study, owner, member, asked):
    study = make_study(consent="aggregate")
    asked(member, study, 3, CADENCE)
    with pytest.raises(Refused, match="only ε 7 left"):
        summaries.release_summary(owner, study.slug, Decimal("0.8"))
    assert (summaries.read_summary(study), spent(study)) == (None, {3})
    rule = "[[rules]]\nid='a'\nreason='r'\nat_most='none'\nwhen={tier='member'}"
    set_rules(owner, study.slug, rule)
    with pytest.raises(Refused, match="what any account may ask"):
        summaries.release_summary(owner, study.slug, Decimal("0.1"))


def test_an_analyst_who_runs_out_asks_for_more(make_study, owner, member, verified, asked, browse):
    study = make_study(consent="aggregate", epsilon=6)
    asked(member, study, 3, CADENCE)
    with pytest.raises(Refused, match=f"earshare budget {study.slug} --request 2"):
        asked(member, study, 2, CADENCE)
    form = {"measure": CADENCE, "stat": "mean", "epsilon": 2, "action": "ask"}
    route = f"/studies/{study.slug}/budget/request/"
    assert route in browse(member).post(f"/studies/{study.slug}/query/", form).text
    for epsilon in (1, 4):
        browse(member).post(route, {"epsilon": epsilon, "reason": "A second model."})
    assert owner.notices.filter(body__contains="A second model.").count() == 1
    (request,) = budget_settings.read_ledger(owner, study.slug).requests
    assert budget_settings.read_ledger(verified, study.slug).requests == []
    with pytest.raises(NotFound):
        allowance_requests.answer_request(member, request.pk, grant=True)
    with pytest.raises(Conflict, match="only ε 3 left"):
        allowance_requests.answer_request(owner, request.pk, grant=True)
    allowance_requests.request_more(member, study.slug, Decimal(2), "Less, then.")
    allowance_requests.answer_request(owner, request.pk, grant=True)
    assert asked(member, study, 2, CADENCE).remaining_epsilon == 0
    assert "given you ε 2 more" in member.notices.get().body


def test_a_type_that_a_moderator_adds_gets_measures(
    make_study, owner, moderator, member, asked, values, slots, confined
):
    files = {"P1/sit_a.csv": walk_csv(), "P1/sit_b.csv": skin_csv(duration_s=63)}
    study = make_study(files, pattern="{participant}/{label}_*.*", consent="aggregate")
    budget_settings.set_budget(owner, study.slug, approve_code=True)  # it is nobody's code
    with pytest.raises(InputError, match="no measure"):
        asked(member, study, 1, "skin.strain_mean", bounds=[(0, 10)])
    levels = dict.fromkeys(("member", "verified", "approved"), "aggregate")
    added = TypePolicy("skin", "Why.", levels, levels, 1.0)
    review(moderator, study.slug, {study.held_data.get().lookup: "strain"}, added)
    listed = {each.name: (each.description, each.unit) for each in available_measures([study])}
    assert listed["skin.strain_sd"] == ("Standard deviation of strain", "Ohm")
    with pytest.raises(InputError, match="range that is possible, in Ohm"):
        asked(member, study, 1, "skin.strain_mean")
    for name in ("skin.strain_mean", "skin.strain_sd"):
        asked(member, study, 1, name, bounds=[(0, 10)], slot_s=20)
    assert values == [[[pytest.approx(5, abs=0.01)]], [[pytest.approx(0.707, abs=0.01)]]]


@pytest.mark.slow
@pytest.mark.parametrize("others", [{"P1/walk_a.csv": walk_csv()}, {}])
def test_the_prefilled_script_works_as_it_stands(
    others, make_study, member, browse, work, values, slots, monkeypatch, confined
):
    files = {"P1/rest_a.wav": noise_wav(), **others}
    study = make_study(files, pattern="{participant}/{label}_*.*", consent="aggregate")
    client, route = browse(member), f"/studies/{study.slug}/submit/"
    form = client.get(route).context["form"]
    shown = {f.name: f.value() for f in form if f.value() is not None and f.name != "sent_files"}
    assert (shown["script"] == EXAMPLE_SCRIPT) == bool(others)
    address = client.post(route, shown | {"action": "ask", "slot_s": 20}).url
    work()
    later = timezone.now() + timedelta(minutes=5)
    monkeypatch.setattr(timezone, "now", lambda: later)
    low, high = map(float, shown["bounds"].split())
    assert low < values[0][0][0] < high
    assert "95% interval" in client.get(address).text


def test_a_narrow_interval_from_pure_noise_is_flagged_too(cohort, member, asked, monkeypatch):
    monkeypatch.setattr(mechanism, "noisy_sums", lambda *given: np.array([[0.0, 10_000.0]]))
    result = asked(member, cohort, "0.01", CADENCE)
    assert (result.interval[1] - result.interval[0] < 20, result.too_noisy) == (True, True)
    monkeypatch.setattr(mechanism, "noisy_sums", lambda *given: np.array([[-6.0, 5.0]]))
    steps = asked(member, cohort, 2, "steps.steps")
    assert (steps.interval[0], steps.interval[1] < 10_000, steps.too_noisy) == (0, True, True)
