from dataclasses import replace

import numpy as np
import pytest

from analytics.evaluation import metrics
from analytics.evaluation.cross_validation import evaluate, train
from analytics.evaluation.dataset import Example
from analytics.evaluation.report import report_html
from analytics.evaluation.splits import Split, folds
from analytics.learning.model import Model
from analytics.pipelines.interface import Analysis, Learner, Pipeline, UnfitInput
from analytics.simulated_study import SimulatedStudy, write_study
from ingest.recording import Recording, Span, Stream
from ingest.stream_kinds import Kind


def numbered(participant, first, spans, duration_s=100):
    """Each sample's value is a number that no other sample has."""
    count = duration_s * 10
    values = np.repeat(first + np.arange(count, dtype=float)[:, None], 3, axis=1)
    streams = (
        Stream.timed(Kind.ACC, values, np.arange(count) / 10),
        Stream.regular(Kind.AUDIO, -values, 10),
    )
    return Example(participant, f"<{participant}>", Recording(streams, tuple(spans)))


def samples(examples):
    return [value for each in examples for s in each.recording.streams for value in s.values[:, 0]]


ACTIVITIES = [Span(0, 60, "walk"), Span(60, 100, "sit")]
PEOPLE = [numbered(name, 1000 * n + 1, ACTIVITIES) for n, name in enumerate("ABC")]


@pytest.mark.parametrize(
    ("split", "count", "train_s", "test_s"),
    [
        ("participant", 3, 200, 100),
        ("within", 3, 80, 20),
        ("part", 3, 280, 20),
        ("activity", 6, 240, 60),
    ],
)
def test_no_sample_is_on_both_sides_of_a_split(split, count, train_s, test_s):
    found = list(folds(PEOPLE, Split(split), events=False))
    assert len(found) == count
    assert (len(samples(found[0].train)), len(samples(found[0].test))) == (
        20 * train_s,
        20 * test_s,
    )
    for fold in found:
        assert not set(samples(fold.train)) & set(samples(fold.test))


def test_the_last_fifth_of_each_activity_is_tested():
    fold = next(folds(PEOPLE, Split.WITHIN, events=False))
    tested = [(e.recording.spans, e.recording.streams[0].values[0, 0]) for e in fold.test]
    assert tested == [((Span(0, 12, "walk"),), 481), ((Span(0, 8, "sit"),), 921)]


def test_an_event_is_never_cut_in_two():
    nods = [Span(at_s, at_s + 4, "nod") for at_s in range(2, 95, 7)]
    (fold,) = folds([numbered("A", 1, nods)], Split.WITHIN, events=True)
    spans = [span for each in fold.train + fold.test for span in each.recording.spans]
    assert [span.end_s - span.start_s for span in spans] == pytest.approx([4] * len(nods))


def test_an_event_is_right_once_and_only_with_its_label():
    true = [Span(0, 2, "nod"), Span(3, 5, "shake"), Span(6, 8, "nod"), Span(9, 12, "recording_cut")]
    found = [Span(0, 1, "nod"), Span(1, 2, "nod"), Span(3, 5, "nod"), Span(10, 11, "nod")]
    confusion = metrics.compare_events(numbered("A", 0, true).recording, found)
    assert confusion == {("nod", "nod"): 1, ("", "nod"): 2, ("shake", "nod"): 1, ("nod", ""): 1}
    assert metrics.precision_recall_f1(confusion) == pytest.approx((1 / 4, 1 / 3, 2 / 7))


def test_a_method_is_never_shown_the_labels_and_a_refusal_counts_against_it():
    def apply(recording, model):
        assert not recording.spans
        if recording.streams[0].values[0, 0] > 2000:
            raise UnfitInput("<too late>")
        return Analysis({}, (Span(0, 100, "walk"),))

    learner = Learner(lambda recordings: Model(("walk",), {}), apply)
    pipeline = Pipeline("toy", 1, frozenset(), (), {}, dict, {"lazy": learner}, scored_by="moments")
    evaluation = evaluate(pipeline, PEOPLE)
    assert evaluation.to_json()["scores"] == pytest.approx(
        {"balanced_accuracy": 1 / 3, "accuracy": 0.4}
    )
    page = report_html(replace(evaluation, method="<b>"), "<i>")
    assert ("&lt;too late&gt;" in page, page.count("<svg")) == (True, 3)
    assert not any(text in page for text in ("<b>", "<i>", "<A>", "<script", "http"))


def test_a_report_that_plots_only_some_episodes_shows_each_label():
    people = [numbered(f"{n}", 1, [Span(0, 1, ("sit", "walk")[n % 2])], 1) for n in range(30)]
    methods = {"none": lambda recording: Analysis({})}
    pipeline = Pipeline("toy", 1, frozenset(), (), methods, dict, scored_by="moments")
    plots = report_html(evaluate(pipeline, people), "").split("<h2>Signals</h2>")[1]
    assert (plots.count("<svg"), ">sit<" in plots, ">walk<" in plots) == (15, True, True)


def test_the_commands_train_analyze_and_evaluate(earshare, tmp_path):
    activities = ("standing", "walking", "running")
    study = write_study(
        tmp_path / "study", SimulatedStudy("A", activities=activities, duration_s=20), 0
    )
    model, report = tmp_path / "activity.model", tmp_path / "report.html"
    trained = earshare("train", "activity", study, "-o", model, "--json").json
    assert sorted(trained["classes"]) == sorted(activities)
    ran = earshare("analyze", "activity", study / "P001/running.csv", "--model", model, "--json")
    assert max(ran.json["events"], key=lambda e: e["end_s"] - e["start_s"])["label"] == "running"
    scored = earshare("evaluate", "activity", study, "-o", report, "--json").json
    assert (scored["split"], len(scored["folds"])) == ("participant", 3)
    assert scored["scores"]["balanced_accuracy"] > 0.85
    assert "Confusion matrix" in report.read_text()
    steps = earshare("evaluate", "steps", study, "-o", report, "--json").json["measures"]["steps"]
    assert (steps["episodes"], steps["mean_absolute_error"] < 1.5) == (9, True)
    assert "Bland-Altman" in report.read_text()

    (tmp_path / "other.model").write_bytes(model.read_bytes()[:-40])
    for arguments, cause in [
        (("analyze", "steps", study, "--model", model), "a model for activity"),
        (("analyze", "activity", study, "--model", tmp_path / "other.model"), "damaged"),
        (("analyze", "activity", study, "--method", trained["method"]), "needs a model"),
        (("train", "steps", study, "-o", model), "needs no training"),
        (("evaluate", "activity", study, "--split", "random"), "no split"),
        (("evaluate", "respiration", study), "truth.csv"),
    ]:
        ran = earshare(*arguments)
        assert (ran.status, cause in ran.err) == (2, True), ran.err


def in_study(study, example, labels=("walk", "sit")):
    spans = tuple(replace(s, label=label) for s, label in zip(ACTIVITIES, labels, strict=True))
    return replace(example, study=study, recording=replace(example.recording, spans=spans))


def test_nobody_is_on_both_sides_when_studies_share_a_person():
    def people(recordings):
        return tuple({str(each.streams[0].values[0, 0]) for each in recordings})

    def apply(recording, model):
        assert people([recording])[0] not in model.classes
        return Analysis({}, (Span(0, 100, "walking"),))

    learner = Learner(lambda recordings: Model(people(recordings), {}), apply)
    learners = {"first": learner, "second": learner}
    pipeline = Pipeline("toy", 1, frozenset(), (), {}, dict, learners, scored_by="moments")
    examples = [in_study("x", each) for each in PEOPLE[:2]]
    examples += [in_study("y", each, ("Walking", "Staying")) for each in PEOPLE[1:]]
    found = evaluate(pipeline, examples, "second", Split.STUDY, classes=["still", "walking"])
    assert list(found.confusions) == ["x", "y"]
    assert {(c.score, c.reference, c.count) for c in found.transfer} == {(0.5, 0.5, 400)}
    assert "Trained on one study" in report_html(found, "")
    notes = evaluate(pipeline, examples, split=Split.STUDY).notes
    assert ("sitting is a kind of still" in notes[0], "Not scored in x" in notes[1]) == (True, True)


def test_several_studies_keep_the_labels_that_they_spell_alike():
    def learn(recordings):
        return Model(tuple(sorted({s.label for each in recordings for s in each.spans})), {})

    learners = {"only": Learner(learn, lambda *_: Analysis({}, (Span(0, 100, "Nodding"),)))}
    pipeline = Pipeline("toy", 1, frozenset(), (), {}, dict, learners, scored_by="moments")
    examples = [
        in_study("x", PEOPLE[0], ("Nodding", "Walk")),
        in_study("y", PEOPLE[1], ("Nodding", "WALKING")),
    ]
    model = train(pipeline, examples)
    assert model.classes == ("Nodding", "walking")
    for found in (evaluate(pipeline, examples), evaluate(pipeline, examples, model=model)):
        assert set(found.confusion) == {("Nodding", "Nodding"), ("walking", "Nodding")}


def test_what_a_fixed_method_finds_is_renamed_as_the_labels_of_several_studies_are():
    methods = {"fixed": lambda _: Analysis({}, (Span(0, 60, "S1"), Span(60, 100, "shake")))}
    pipeline = Pipeline("toy", 1, frozenset(), (), methods, dict, scored_by="events")
    examples = [
        in_study("x", PEOPLE[0], ("S1", "Head Shake")),
        in_study("y", PEOPLE[1], ("s1", "shaking")),
    ]
    assert evaluate(pipeline, examples).to_json()["scores"]["f1"] == 1


@pytest.mark.slow
def test_the_commands_take_several_studies(earshare, tmp_path):
    design = SimulatedStudy("A", activities=("standing", "walking"), duration_s=10)
    studies = [write_study(tmp_path / name / "study", design, n) for n, name in enumerate("ab")]
    (studies[1] / "truth.csv").unlink()
    for path in studies[1].glob("*/walking.*"):
        path.rename(path.with_name(path.name.replace("walking", "Walk")))
    report, classes = tmp_path / "report.html", ("--classes", "still,walking")
    ran = earshare("evaluate", "activity", *studies, "--split", "study", *classes, "-o", report)
    assert (ran.status, "trained on \\ tested on  a/study  b/study" in ran.out) == (0, True), (
        ran.err
    )
    assert "Trained on one study" in report.read_text()
    trained = earshare("train", "activity", *studies, "-o", tmp_path / "model", "--json").json
    assert trained["classes"] == ["standing", "walking"]
    scored = earshare("evaluate", "activity", *studies, *classes, "--json").json
    assert (len(scored["folds"]), scored["scores"]["accuracy"] > 0.9) == (6, True)
    for arguments, cause in [
        ((studies[0], "--split", "study"), "two or more"),
        ((*studies, "--classes", "walking,flying"), "no span has the class 'flying'"),
        (("slug", "--server", *classes), "takes no --classes"),
    ]:
        ran = earshare("evaluate", "activity", *arguments)
        assert (ran.status, cause in ran.err.lower()) == (2, True), ran.err


@pytest.mark.slow
def test_several_studies_keep_their_reference_values(earshare, tmp_path):
    design = SimulatedStudy("A", activities=("walking",), duration_s=10)
    studies = [write_study(tmp_path / name, design, n) for n, name in enumerate("ab")]
    steps = earshare("evaluate", "steps", *studies, "--json").json["measures"]["steps"]
    assert (steps["episodes"], steps["mean_absolute_error"] < 1.5) == (6, True)
