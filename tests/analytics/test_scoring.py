"""Scores in the real sandbox, where a library that opens a file would fail without a word."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from analytics.learning.model import model_bytes
from analytics.pipelines.registry import PIPELINES
from analytics.sandbox import script_job as sandboxed
from analytics.scoring.model_facts import check_model
from analytics.scoring.options import Scoring
from analytics.scoring.reference import nearest_class
from analytics.simulated_participant import simulate_participant
from analytics.simulation.activities import simulate_activities
from analytics.simulation.gestures import (
    FACE_GESTURES,
    simulate_face_gestures,
    simulate_head_gestures,
)
from analytics.simulation.sensors import impact_sounds
from ingest.hdf5 import recording_chunks
from ingest.recording import Recording, Span, Stream
from ingest.stream_kinds import Kind
from ingest.windows.cutting import cut_windows
from tests import onnx_models as models

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("confined")]


def heart_sounds():
    times_s, beats_s = np.arange(20 * 2000) / 2000, np.arange(0.5, 19, 0.9)
    sizes = np.full(len(beats_s), 0.1)
    sound = impact_sounds(times_s, beats_s, sizes, 25, 0.03)
    sound += impact_sounds(times_s, beats_s + 0.3, 0.6 * sizes, 35, 0.02)
    sound += np.random.default_rng(0).normal(0, 0.001, len(sound))
    spans = [
        Span(at_s + late_s, at_s + late_s + 0.06, name)
        for at_s in beats_s
        for name, late_s in (("S1", 0), ("S2", 0.3))
    ]
    return Recording((Stream.regular(Kind.AUDIO, sound[:, None], 2000),), tuple(spans))


def cases():
    rng = np.random.default_rng(0)
    moving = simulate_activities(rng, [("still", 12), ("walking", 12)], 100, audio_rate_hz=4000)
    nodding = simulate_head_gestures(rng, ["nod", "shake"] * 6)
    tapping = simulate_face_gestures(rng, FACE_GESTURES[:2] * 6)
    windows = {"sensors": ("acc",), "window_s": 2, "rate_hz": 50, "frame": "gravity"}
    yield Scoring("onnx", ("still", "walking"), **windows), models.moving_or_not(), moving
    yield Scoring("reference", ("S1", "S2"), "heart", events=True), b"", heart_sounds()
    yield Scoring("reference", ("nod", "head_shake"), "gestures", events=True), b"", nodding
    for name in ("activity", "gestures"):
        for method, learner in PIPELINES[name].learners.items():
            if not learner.local_only:
                recording = moving if name == "activity" else tapping if learner.inputs else nodding
                model = PIPELINES[name].train([recording], method)
                scoring = Scoring(method, model.classes, name, events=name == "gestures")
                yield scoring, model_bytes(model), recording


def test_every_kind_of_model_scores_in_the_sandbox_as_outside_it(tmp_path, monkeypatch):
    from analytics.scoring.participant_score import score

    monkeypatch.chdir(tmp_path)
    for scoring, model, recording in cases():
        (tmp_path / "model").write_bytes(model)
        extras = sandboxed.Extras({"model": model}, built_in=True)
        found = sandboxed.trial_run(scoring.script, [recording_chunks(recording)], 1, 60, extras)
        assert found.value == pytest.approx(score([recording], asdict(scoring)), abs=0.05), found
        assert found.value[0] > 0.6, scoring


def test_a_found_label_counts_as_the_class_above_it_or_the_only_one_under_it():
    assert nearest_class("shake", ["Head gestures", "walk"]) == "Head gestures"
    assert nearest_class("still", ["stand", "walk"]) == "stand"
    assert nearest_class("still", ["stand", "sit"]) == nearest_class("other", ["stand"]) == ""


@pytest.mark.parametrize("classes", [["standing", "walking"], [1, 2]])
def test_a_scikit_learn_model_gets_the_score_of_its_predict(classes):
    """A two-class SVM's highest score is the wrong class, and a ridge classifier has one score."""
    from skl2onnx import to_onnx

    recordings = list(simulate_participant([Kind.ACC], 0))
    scoring = Scoring("onnx", ("standing", "walking"), sensors=("acc",), window_s=2, rate_hz=50)
    windows = cut_windows(recordings, scoring.windows)
    flat = windows.X.reshape(len(windows), -1)
    y = np.where(windows.y == "standing", *classes)
    voting = VotingClassifier([("a", LogisticRegression())], voting="soft", flatten_transform=False)
    for each in (make_pipeline(StandardScaler(), SVC()), RidgeClassifier(), voting):
        exported = to_onnx(each.fit(flat, y), flat[:1]).SerializeToString()
        named = replace(scoring, labels=tuple(check_model([exported]).labels))
        chunks = [recording_chunks(recording) for recording in recordings]
        extras = sandboxed.Extras({"model": exported}, built_in=True)
        found = sandboxed.trial_run(named.script, chunks, 1, 20, extras)
        assert found.value == [pytest.approx(balanced_accuracy_score(y, each.predict(flat)))]
        assert found.value[0] > 0.8
