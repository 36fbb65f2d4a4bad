"""Models in the real sandbox, and the leaderboard. A model points only at a file made here."""

import io
import math
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import numpy as np
import psutil
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.test import Client
from django.utils import timezone
from sklearn.linear_model import LogisticRegression

from analytics.evaluation.cross_validation import evaluate
from analytics.evaluation.dataset import Example
from analytics.learning.model import model_bytes
from analytics.pipelines.registry import PIPELINES
from analytics.sandbox import script_job as sandboxed
from ingest.errors import InputError, LimitExceeded
from ingest.recording import Span
from repository.errors import Conflict, NotFound, Refused
from repository.queries import (
    budget_settings,
    leaderboard,
    script_approvals,
    script_trials,
    services,
    submitted_files,
)
from repository.queries.error_estimates import estimate
from repository.queries.models import Charge
from repository.queries.question import Question
from repository.queries.score_plan import ModelQuestion
from repository.workflows.change_policy import confirm_names, set_rules
from tests import onnx_models as models
from tests.samples import read, walk_csv

FILES = {
    "P1/Walk.csv": walk_csv(110),
    "P1/standing.csv": walk_csv(0),
    "P1/running.csv": walk_csv(170),
    "P2/Walk.csv": walk_csv(100),
}


pytestmark = pytest.mark.usefixtures("confined", "slots")


@pytest.fixture
def study(make_study, owner):
    made = make_study(FILES, consent="aggregate", epsilon=1000)
    budget_settings.set_budget(owner, made.slug, allowance=Decimal(1000))
    return made


@pytest.fixture
def finish(work, monkeypatch):
    def run(user, query):
        work()
        later = timezone.now() + timedelta(minutes=10)
        monkeypatch.setattr(timezone, "now", lambda: later)
        return services.collect(user, query.pk)

    return run


def question(user, model, slot_s=20, **options):
    if isinstance(model, str):
        return Question(model=ModelQuestion(reference=model, **options), slot_s=slot_s)
    digest = submitted_files.store_file(user, [model]).digest
    windows = {} if model.startswith(b"PK") else models.WINDOWS
    return Question(model=ModelQuestion(digest, **windows | options), slot_s=slot_s)


def ask(user, study, model, epsilon=1, **options):
    asked = question(user, model, **options)
    return services.ask_question(user, [study.slug], asked, Decimal(epsilon))


def test_each_person_is_scored_on_the_models_classes_alone(study, member, finish, values):
    # Of a walk's six windows, the first and the last are standing still.
    result = finish(member, ask(member, study, models.moving_or_not(), 500, recall=True))
    np.testing.assert_allclose(values, [[[4 / 6, math.nan, 4 / 6], [5 / 6, 1, 4 / 6]]])
    assert [f.name for f in result.figures] == [
        "balanced accuracy",
        "recall of standing",
        "recall of walking",
    ]
    assert result.value == pytest.approx([0.75, 1, 4 / 6], abs=0.1)
    assert str(result.plan) == "balanced accuracy of an ONNX model"
    asked = question(member, models.moving_or_not(), recall=True)
    expected = estimate(member, [study.slug], asked, Decimal(30))
    assert "±0.2 for each class. Without it, the score would have ±0.0499" in expected.summary
    assert "are not public" in expected.warning


@pytest.mark.slow
def test_exports_are_scored_as_people_really_make_them(study, member, finish, values):
    from skl2onnx import to_onnx

    finish(member, ask(member, study, models.moving_or_not(shape=(5, 3, 100), scores=(5, 2))))
    assert values.pop() == [[pytest.approx(4 / 6)], [pytest.approx(5 / 6)]]  # a fixed batch size
    flat = np.random.default_rng(0).normal(size=(40, 300)).astype(np.float32)
    always_walking = LogisticRegression().fit(flat, ["Walking", "stand"] * 20)
    always_walking.coef_[:], always_walking.intercept_[:] = 0, -5
    for zipmap, classes in ((True, []), (False, ["standing", "walking"])):
        exported = to_onnx(always_walking, flat[:1], options={"zipmap": zipmap})
        finish(member, ask(member, study, exported.SerializeToString(), classes=classes))
        assert values.pop() == [[0.5], [1.0]]
    with pytest.raises(InputError, match="Give the classes in that order"):
        ask(member, study, exported.SerializeToString(), classes=["standing", "running"])


@pytest.mark.slow
def test_a_trained_model_and_the_reference_get_the_score_of_evaluate(study, member, finish, values):
    def example(name):
        recording = read(FILES[name])[0]
        span = Span(recording.start_s, recording.start_s + recording.duration_s, name[3:-4])
        return Example(name[:2], name, replace(recording, spans=(span,)), {})

    pipeline, examples = PIPELINES["activity"], [example(name) for name in FILES]
    trained = pipeline.train(each.recording for each in examples[:2])
    finish(member, ask(member, study, model_bytes(trained)))
    local = evaluate(pipeline, [examples[0], examples[1], examples[3]], model=trained).to_json()
    scores = sorted(fold["balanced_accuracy"] for fold in local["folds"].values())
    assert values.pop() == [[pytest.approx(each, abs=0.03)] for each in scores]
    finish(member, ask(member, study, "activity", classes=["standing", "running"]))
    local = evaluate(pipeline, examples[1:3], "bounce", classes=["still", "running"]).to_json()
    alone = local["scores"]["balanced_accuracy"]  # the other person only walks
    assert values.pop() == [[pytest.approx(alone, abs=0.03)]]


@pytest.mark.slow
def test_what_is_plainly_wrong_is_refused_at_no_cost(study, owner, member, tmp_path):
    secret = tmp_path / "weights"
    secret.write_bytes(np.float32([0, 9]).tobytes())
    sound = models.moving_or_not()
    refusals = [
        (b"not a model", {}, "neither an ONNX model"),
        (sound[:-30], {}, "cut short"),
        (b"PK\3\4 and so on", {}, "PyTorch model must be exported"),
        (models.with_weights_in(secret), {}, "weights in another file"),
        (models.with_weights_of_a_branch_in(secret), {}, "weights in another file"),
        (models.with_operator("Gelu", "com.microsoft"), {}, "custom operator"),
        (models.with_operator("Unheard", ""), {}, "cannot load it"),
        (sound, {"window_s": 4}, r"takes \(windows, 3, 100\), but 4 s .* \(windows, 3, 200\)"),
        (sound, {"rate_hz": None}, "Give its rate"),
        (sound, {"classes": ["a", "b", "c"]}, "gives 2 scores"),
        (sound, {"classes": ["walk", "Walking"]}, "mean the same"),
        (sound, {"classes": ["juggling", "singing"]}, "lists none of the classes"),
        (sound, {"sensors": ["gyro"]}, "needs gyro"),
        (sound, {"sensors": ["accel"]}, "no sensor"),
        ("activity", {"window_s": 2}, "cuts its own windows"),
        ("steps", {}, "can be scored"),
    ]
    for model, options, message in refusals:
        with pytest.raises(InputError, match=message):
            ask(member, study, model, **options)
    with pytest.raises(LimitExceeded, match="up to 64"):
        submitted_files.store_file(member, [bytes(1 << 20)] * 65)
    with pytest.raises(InputError, match="does not have that file"):
        services.ask_question(owner, [study.slug], question(member, sound), Decimal(1))
    set_rules(owner, study.slug, "[[rules]]\nid='a'\nreason='r'\ndrop='acc.z'")
    with pytest.raises(Refused, match="may not query the motion"):
        ask(member, study, sound)
    assert not Charge.objects.exists()


@pytest.mark.slow
def test_a_model_that_fails_on_the_data_looks_like_any_other(
    study, member, api, work, values, slots, monkeypatch, caplog
):
    seen, took_s = [], []
    for model in (models.moving_or_not(), models.endless(), models.hungry(), models.failing()):
        query = ask(member, study, model, slot_s=3)
        began = slots.monotonic()
        work()
        took_s.append(slots.monotonic() - began)
        early = api(member).get(f"/api/v1/queries/{query.pk}/").json()
        monkeypatch.setattr(timezone, "now", lambda at=query.answer.visible_at: at)
        late = api(member).get(f"/api/v1/queries/{query.pk}/").json()
        drawn = ("id", "ready_at", "remaining_epsilon", "figures", "value", "interval", "too_noisy")
        seen.append([{k: v for k, v in each.items() if k not in drawn} for each in (early, late)])
        assert 0 <= late["interval"][0] <= late["value"] <= late["interval"][1] <= 1
    assert [len(each) for each in values] == [2, 0, 0, 0]
    assert all(each == seen[0] for each in seen)
    assert [each["state"] for each in seen[0]] == ["pending", "done"]
    assert min(took_s) >= 2 * 3.25
    assert caplog.text == ""


@pytest.mark.slow
def test_the_sandbox_reads_no_weights_even_if_the_check_misses_them(study, member, work, tmp_path):
    secret = tmp_path / "weights"
    secret.write_bytes(np.float32([0, 9]).tobytes())
    sound = submitted_files.store_file(member, [models.moving_or_not()])
    submitted_files.model_facts(sound)
    asked = question(member, models.with_weights_in(secret))
    member.submitted_files.update(facts=sound.facts)
    trial = script_trials.start_trial(member, [study.slug], asked)
    work()
    trial.refresh_from_db()
    assert [(run["value"], "cannot load it" in run["problem"]) for run in trial.runs] == [
        (None, True)
    ] * 3


def test_the_helper_starts_no_thread_to_report_to_onnx_runtimes_maker():
    assert psutil.Process(sandboxed.sandbox._helper.pid).num_threads() == 1


@pytest.mark.slow
def test_a_trial_has_the_studys_public_rates_and_labels(make_study, member, work):
    study = make_study(FILES, environment="home")
    script = "def measure(recordings):\n    print([(r.streams[0].rate_hz, r.spans[0].label) "
    script += "for r in recordings])\n    return 1\n"
    asked = [Question(script=script, bounds=[(0, 1)], slot_s=20)]
    asked += [question(member, model) for model in (models.moving_or_not(), models.failing())]
    asked += [question(member, models.moving_or_not(), sensors=["acc_right"])]
    assert "acc_right is not public" in estimate(member, [study.slug], asked[3], Decimal(1)).warning
    runs = []
    for each in asked:
        trial = script_trials.start_trial(member, [study.slug], each)
        work()
        runs.append(script_trials.own_trial(member, trial.pk).runs[0])
    assert runs[0]["output"] == "[(100.0, 'running'), (100.0, 'standing'), (100.0, 'walk')]\n"
    assert runs[1]["value"] == runs[3]["value"] > [0.9]
    assert "GatherElements" in runs[2]["problem"]
    assert "Traceback" not in runs[2]["problem"]
    assert not Charge.objects.exists()


def test_a_script_opens_its_data_files_and_approval_covers_them(
    study, owner, member, finish, values
):
    budget_settings.set_budget(owner, study.slug, approve_code=True)
    script = "import json, pathlib, numpy as np\ndef measure(recordings):\n"
    script += "    extra = json.loads(pathlib.Path('./more.json').read_text())\n"
    script += "    return np.load('weights.npz')['w'].sum() + extra\n"

    def submit(weight):
        np.savez_compressed(weights := io.BytesIO(), w=[weight, 1])
        contents = {"weights.npz": weights.getvalue(), "more.json": b"2"}
        files = {n: submitted_files.store_file(member, [c]).digest for n, c in contents.items()}
        asked = Question(script=script, bounds=[(0, 10)], files=files, slot_s=20)
        return services.ask_question(member, [study.slug], asked, Decimal(1))

    query = submit(4)
    (review,) = script_approvals.code_reviews(owner, study.slug)
    assert "weights.npz" in review.script
    script_approvals.review_script(owner, review.pk, approve=True)
    finish(member, query)
    assert values == [[[7.0], [7.0]]]
    assert submit(5).answer.state == "awaiting_approval"


@pytest.mark.slow
def test_someone_who_may_download_gets_an_exact_score_that_is_theirs_alone(
    make_study, verified, finish
):
    study = make_study(FILES)
    result = finish(verified, ask(verified, study, models.moving_or_not()))
    assert (result.exact, result.value) == (True, pytest.approx(0.75))
    with pytest.raises(Conflict, match="for you alone"):
        leaderboard.publish_score(verified, result.id, "Mine")


@pytest.mark.slow
def test_the_leaderboard(study, owner, member, verified, finish, next_published):
    def rows(user=None, of=study):
        boards = leaderboard.boards_of(user, of)
        return [(each.name, each.ranks) for board in boards for each in board.entries]

    def publish(user, name, threshold, epsilon):
        result = finish(user, ask(user, study, models.moving_or_not(threshold), epsilon))
        assert name not in dict(rows())
        return leaderboard.publish_score(user, result.id, name)

    confirm_names(owner, study.slug, ["Walk", "standing"], [])
    publish(member, "First try", 0.3, 1)
    good = publish(member, "Good", 0.3, 200)  # the same model, so it replaces that
    publish(verified, "<b>Poor", 99, 200)
    assert rows() == [("Good", (1, 1)), ("<b>Poor", (2, 2))]
    page = Client().get(f"/studies/{study.slug}/").text
    assert "&lt;b&gt;Poor" in page
    assert "reference=activity&amp;classes=standing%2Cwalking" in page
    finish(verified, ask(verified, study, "activity", "0.000001", classes=["walk", "standing"]))
    (board,) = Client().get(f"/api/v1/studies/{study.slug}/leaderboard/").json()
    assert (board["unscored_baseline"], board["entries"][2]["name"]) == (
        "",
        "Reference activity pipeline",
    )

    with pytest.raises(NotFound):
        leaderboard.remove_score(verified, good.query_id)
    later = next_published(study, None, consent="aggregate", epsilon=1000)
    assert (len(rows()), rows(of=later)) == (3, [])
    leaderboard.remove_score(owner, good.query_id)
    assert "Good" not in dict(rows())
    rule = "[[rules]]\nid='a'\nreason='r'\nat_most='none'\nwhen={tier='member'}"
    set_rules(owner, study.slug, rule)
    assert (rows(), rows(member), len(rows(verified))) == ([], [], 2)


@pytest.mark.slow
def test_a_score_stays_on_the_classes_that_it_was_tested_on(make_study, owner, member, finish):
    files = {"P1/Walk.csv": walk_csv(110), "P1/Waiting around.csv": walk_csv(0)}
    study, classes = make_study(files, consent="aggregate"), ["waiting around", "walking"]
    results = [
        finish(u, ask(u, study, models.moving_or_not(), classes=classes)) for u in (member, owner)
    ]
    leaderboard.publish_score(member, results[0].id, "Before")
    same = ask(member, study, "activity", classes=["walking"])
    confirm_names(owner, study.slug, ["Walk", "Waiting around"], [])
    assert [board.classes for board in leaderboard.boards_of(None, study)] == [("walking",)]
    assert ask(member, study, "activity", classes=["walking"]).answer == same.answer
    assert not ask(member, study, models.moving_or_not(), classes=classes).repeated
    private = replace(results[1], exact=False)
    assert "you see every label" in leaderboard.why_unpublishable(private)


def test_scores_whose_intervals_overlap_are_tied():
    intervals = {"a": (0.8, 0.9), "b": (0.7, 0.82), "c": (0.6, 0.75), "d": (0.1, 0.2)}
    entries = [
        leaderboard.Entry(None, name, "", None, services.Figure("", sum(ends) / 2, ends), 1)
        for name, ends in reversed(intervals.items())
    ]
    ranked = [(each.name, each.ranks, each.tied) for each in leaderboard._ranked(entries)]
    assert ranked == [
        ("a", (1, 2), True),
        ("b", (1, 3), True),
        ("c", (2, 3), True),
        ("d", (4, 4), False),
    ]


def test_files_arrive_whole_and_only_the_newest_are_kept(study, member, api, browse, monkeypatch):
    def send(content):
        return api(member).post("/api/v1/queries/files/", content, "application/octet-stream")

    monkeypatch.setattr(submitted_files, "FILES_KEPT", 2)
    large = np.random.default_rng(0).bytes(5_000_000)
    first, second, again, third = (send(c).json()["digest"] for c in (large, b"2", large, b"3"))
    assert submitted_files.read_files({"a": first, "b": third}) == {"a": large, "b": b"3"}
    assert (again, submitted_files.read_files({"a": second})) == (first, None)

    route = f"/studies/{study.slug}/submit/"
    form = {"script": "measure = len", "bounds": "0 1", "stat": "mean", "epsilon": 1, "slot_s": 1}
    page = browse(member).post(route, form | {"data_files": SimpleUploadedFile("w.npy", large)})
    kept = page.context["form"]["sent_files"].value()
    browse(member).post(route, form | {"sent_files": kept, "action": "ask"})
    assert member.queries.get().answer.plan.files == {"w.npy": first}
    monkeypatch.setattr(submitted_files, "MAX_BYTES", 10)
    assert (send(large).status_code, send(b"").status_code) == (413, 400)
