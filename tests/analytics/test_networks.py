from importlib.util import find_spec

import numpy as np
import pytest

from analytics.evaluation.metrics import (
    balanced_accuracy,
    compare_events,
    compare_moments,
    precision_recall_f1,
)
from analytics.learning.model import model_bytes, read_model
from analytics.learning.progress import reporting_progress
from analytics.pipelines import activity, gestures
from analytics.pipelines.activity import neural_training
from analytics.simulation.activities import simulate_activities
from analytics.simulation.head import simulate_head
from ingest.errors import InputError
from ingest.recording import Recording, Span, Stream

deep = pytest.mark.skipif(not find_spec("torch"), reason="needs the extra deep")
PLAN = [("still", 20.0), ("walking", 20.0), ("running", 20.0)]


def doing(minute):
    """One wearer's first or second minute, since the networks depend on how the earbud sits."""
    whole = simulate_activities(np.random.default_rng(0), PLAN * 2, 50)
    rows = slice(3000 * minute, 3000 * (minute + 1))
    streams = (Stream.regular(each.kind, each.values[rows], 50) for each in whole.streams)
    return Recording(tuple(streams), whole.spans[:3])


def gesturing(seed):
    """The same seed puts the earbud in the ear the same way."""
    kinds = np.random.default_rng(seed).choice(["nod", "shake"], 20)
    spans = [Span(3.0 * n + 2, 3.0 * n + 4, str(kind)) for n, kind in enumerate(kinds)]
    shakes, nods = (
        [
            (s.start_s + at_s, by)
            for s in spans
            if s.label == kind
            for at_s, by in ((0, 25), (1, -25))
        ]
        for kind in ("shake", "nod")
    )
    return Recording(simulate_head(np.random.default_rng(0), 65, shakes, nods).streams, (*spans,))


@deep
@pytest.mark.slow
@pytest.mark.parametrize("method", ["cnn", "carn"])
def test_a_network_learns_activities_shows_progress_and_is_saved(method):
    seen = []
    with reporting_progress(lambda *step: seen.append(step)):
        model = activity.PIPELINE.train([doing(0)], method)
    assert seen[-1] == ("Training", len(seen), len(seen))
    other, saved = doing(1), read_model(model_bytes(model))
    events = activity.PIPELINE.analyze(other, model=saved).events
    assert events == activity.PIPELINE.analyze(other, model=model).events
    assert balanced_accuracy(compare_moments(other, events)) > 0.85


@deep
@pytest.mark.slow
@pytest.mark.parametrize("method", ["cnn", "carn"])
def test_a_network_finds_gestures(method):
    model, other = gestures.PIPELINE.train([gesturing(1)], method), gesturing(2)
    assert model.classes == ("nod", "shake")
    events = gestures.PIPELINE.analyze(other, model=model).events
    assert precision_recall_f1(compare_events(other, events))[2] > 0.9


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(neural_training, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install '\.\[deep\]'"):
        activity.PIPELINE.train([doing(0)], "cnn")


def test_a_label_is_split_into_what_the_head_and_the_body_do():
    labels = ("Speak and Walk", "Speaking", "Walking", "Staying", "nod_while_running", "run")
    assert list(map(neural_training.split_head_and_body, labels)) == [
        ("speak", "walk"),
        ("speak", ""),
        ("", "walk"),
        ("", ""),
        ("nod", "run"),
        ("", "run"),
    ]
