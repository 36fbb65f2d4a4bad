"""Activity recognition with the neural networks."""

from collections.abc import Sequence
from functools import partial

from analytics.learning.model import Model
from analytics.pipelines.activity import neural_training
from analytics.pipelines.activity.forest import HOP_S, SWITCH_COST
from analytics.pipelines.activity.label_smoothing import analysis_of, spans_of, viterbi_path
from analytics.pipelines.activity.training_windows import window_labels
from analytics.pipelines.interface import Analysis
from ingest.recording import Recording


def train(recordings: Sequence[Recording], name: str) -> Model:
    labeller = partial(window_labels, reach_s=neural_training.WINDOWS_S[name] / 2)
    return neural_training.train(name, recordings, labeller, HOP_S)


def apply(recording: Recording, model: Model) -> Analysis:
    spans = []
    for part in neural_training.predict_windows(recording, model, HOP_S):
        labels = [model.classes[at] for at in viterbi_path(part.by_class, SWITCH_COST)]
        start_s = part.stretch.start_s
        spans += spans_of(labels, part.centres_s, start_s, start_s + part.stretch.duration_s)
    return analysis_of(spans, model.classes)
