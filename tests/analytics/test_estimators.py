"""`earshare.evaluate`: any classifier, on windows of simulated motion."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import earshare
from earshare import InputError, Kind, Recording, Span, Stream

BOUNCE_HZ = {"Walk": 2, "walking": 2, "running": 3, "eating": 1}


def episode(study, person, labels=("stand", "Walk"), gyro=False, rate_hz=25, number=0):
    """Each label lasts 12 s. The x axis holds `number`, so that a spy can tell whose it is."""
    times_s = np.arange(12 * rate_hz * len(labels)) / rate_hz
    bounce_hz = np.repeat([BOUNCE_HZ.get(label, 0) for label in labels], 12 * rate_hz)
    noise = np.random.default_rng(list(person.encode())).normal(0, 0.05, (len(times_s), 3))
    noise *= (rate_hz / 25) ** 0.5  # as much in each hertz, so that the studies are alike
    values = noise + np.array([number, 0, 9.8])
    values[:, 2] += 2 * np.sin(2 * np.pi * bounce_hz * times_s)
    streams = [Stream.regular(Kind.ACC, values, rate_hz), Stream.regular(Kind.GYRO, noise, rate_hz)]
    spans = tuple(Span(12 * n, 12 * n + 12, label) for n, label in enumerate(labels))
    attributes = {"study": study, "person": person}
    return Recording(tuple(streams[: 1 + gyro]), spans, attributes=attributes).shifted(100)


TWO_STUDIES = [
    *(episode("<a>", name, gyro=True, rate_hz=50) for name in ("a1", "a2")),
    *(episode("b", name, ("sit", "walking", "eating")) for name in ("b1", "b2")),
]
CLASSES = ["still", "walking"]


def evaluate(estimator, recordings=TWO_STUDIES, split="study", **options):
    return earshare.evaluate(
        estimator, recordings, split, **{"classes": CLASSES, "reference": None, **options}
    )


class OnlyNumbers(DecisionTreeClassifier):
    def fit(self, X, y):
        return super().fit(X, y + 0)


@pytest.mark.parametrize(
    ("estimator", "features", "used"),
    [
        (SVC(), "auto", "statistics"),
        (OnlyNumbers(), "auto", "statistics"),
        (GridSearchCV(SVC(), {"C": [1]}, cv=GroupKFold(2)), "auto", "statistics"),
        (make_pipeline(FunctionTransformer(lambda X: X.std(axis=2)), SVC()), "auto", "raw"),
        (SVC(), "flat", "flat"),
        (LogisticRegression(), lambda X: X.std(axis=2), "function"),
    ],
)
def test_any_classifier_gets_input_that_suits_it(estimator, features, used):
    more = [*TWO_STUDIES, episode("<a>", "a3"), episode("b", "b3")]
    report = evaluate(estimator, more, features=features)
    assert (report.features, report.scores["balanced_accuracy"] > 0.95) == (used, True)
    assert not hasattr(estimator, "classes_")


def test_a_random_classifier_gives_the_same_result_every_time():
    first, second = (evaluate(DummyClassifier(strategy="uniform")).to_json() for _ in range(2))
    assert first == second
    assert 0.2 < first["scores"]["accuracy"] < 0.8


def test_the_default_windows_suit_every_study():
    options = evaluate(SVC()).windows.options
    assert (options.sensors, options.rate_hz, options.frame) == (("acc",), 25, "gravity")
    options = evaluate(SVC(), TWO_STUDIES[:2], "participant").windows.options
    assert (options.sensors, options.rate_hz, options.frame) == (("acc", "gyro"), 50, "device")


def test_windows_are_shortened_to_fit_events():
    spans = tuple(Span(100 + n, 101 + n, "nod" if n < 12 else "shake") for n in range(24))
    events = [replace(each, spans=spans) for each in TWO_STUDIES]
    report = evaluate(SVC(), events, classes=None)
    assert (report.windows.options.seconds, report.classes) == (0.6, ["head_shake", "nod"])


@pytest.mark.parametrize("split", ["participant", "study"])
def test_a_person_in_two_studies_is_never_on_both_sides(split):
    seen = []

    class Spy(ClassifierMixin, BaseEstimator):
        def fit(self, X, y):
            self.people_, self.classes_ = set(X[:, 0].mean(axis=1).round()), np.unique(y)
            return self

        def predict(self, X):
            seen.append((self.people_, set(X[:, 0].mean(axis=1).round())))
            return self.classes_[:1].repeat(len(X))

    people = {"a": (1, 2, 3), "b": (2, 3, 4)}
    recordings = [episode(s, str(n), number=n) for s, own in people.items() for n in own]
    report = evaluate(Spy(), recordings, split, frame="device", features="raw")
    assert len(seen) > 10
    assert not any(trained & tested for trained, tested in seen[1:])  # the first tries the input
    assert {cell.count for cell in report.transfer} == {30}  # and yet everyone is tested


def test_the_table_says_why_a_cell_is_blank():
    recordings = [
        *TWO_STUDIES,
        episode("alone", "c1"),
        episode("walks", "d1", ["Walk"]),
        episode("other", "e1", ["running", "eating"]),
    ]
    table = evaluate(SVC(), recordings, classes=[*CLASSES, "running", "eating"]).transfer
    cell = table["b", "<a>"]
    assert (cell.score, cell.chance, cell.count, cell.classes) == (1, 0.5, 20, tuple(CLASSES))
    assert table["b", "b"].chance == pytest.approx(1 / 3)
    assert (table["<a>", "walks"].score, "Only walking" in table["<a>", "walks"].note) == (1, True)
    for pair, why in [
        (("alone", "alone"), "one participant"),
        (("walks", "b"), "one class"),
        (("<a>", "other"), "no class in common"),
    ]:
        assert (table[pair].score, why in table[pair].note) == (None, True)
    assert table.to_polars().shape == (25, 8)


def test_a_study_is_not_scored_on_classes_that_nobody_else_has():
    still = [episode("c", "c1", ("idle", "Walk"))]
    report = evaluate(SVC(), TWO_STUDIES + still, classes=None)
    assert report.classes == ["walking"]
    assert "Not scored in b, as no training data has them: eating, sitting." in report.notes
    assert any(note.startswith("standing is a kind of still") for note in report.notes)


def test_the_report_has_the_reference_on_the_same_windows(tmp_path):
    report = evaluate(DummyClassifier(), TWO_STUDIES[1:3], reference="auto")
    assert (report.scores["balanced_accuracy"], report.transfer["<a>", "b"].score) == (0.5, 0.5)
    assert report.transfer["<a>", "b"].reference > 0.95
    assert [each.total() for each in report.reference_confusions.values()] == [10, 10]
    report.save(tmp_path / "report.html")
    report.save(tmp_path / "report.json")
    for page in ((tmp_path / "report.html").read_text("utf-8"), report._repr_html_()):
        assert all(text in page for text in ("&lt;a&gt;", "activity (forest)", "0.50 (1.00)"))
        assert not any(text in page for text in ("<a>", "<script", "http"))
    saved = json.loads((tmp_path / "report.json").read_text("utf-8"))
    assert earshare.Transfer.from_json(saved["transfer"]) == report.transfer
    assert "trained on \\ tested on" in repr(report)


@pytest.mark.slow
def test_a_pipeline_is_named_in_place_of_an_estimator_and_learns_unlabelled_time():
    half = [replace(each, spans=each.spans[1:2]) for each in TWO_STUDIES[:2]]
    report = evaluate("activity", half, "participant", classes=None, unlabelled="keep")
    assert (report.classes, report.scores["accuracy"]) == (["unlabelled", "walking"], 1)


def test_a_reference_that_cannot_run_leaves_a_note():
    pulses = [
        replace(each, streams=(replace(each.streams[0], kind=Kind.PPG),)) for each in TWO_STUDIES
    ]
    report = evaluate(SVC(), pulses, reference="auto")
    assert (report.scores["accuracy"], report.reference_scores) == (1, {})
    assert "needs an accelerometer" in report.notes[-1]


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((LinearRegression(),), {}, "not a classifier"),
        ((SVC,), {}, "not a classifier"),
        (("steps",), {}, "does not classify"),
        ((SVC(kernel="none"),), {}, "could not be trained"),
        ((SVC(), "folder"), {}, "load"),
        ((SVC(), TWO_STUDIES[:2]), {}, "two or more"),
        ((SVC(), TWO_STUDIES, "random"), {}, "`split`"),
        ((SVC(),), {"features": "deep"}, "`features`"),
        ((SVC(),), {"features": lambda X: X[0]}, "a row for each"),
        ((SVC(),), {"classes": ["flying"]}, "The labels are: eating, sitting"),
        ((SVC(),), {"classes": ["walking"]}, "two classes"),
    ],
)
def test_bad_arguments_are_explained(arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(*arguments, **options)
