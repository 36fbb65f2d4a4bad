"""One participant's score, by the windows of `windows()` and the metrics of `evaluate`."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from analytics.evaluation import metrics
from analytics.evaluation.classes import with_classes
from analytics.evaluation.metrics import NO_LABEL, Confusion
from analytics.learning.model import read_model
from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.registry import PIPELINES
from analytics.scoring.onnx_runtime import load_onnx
from analytics.scoring.options import MODEL_FILE, ONNX, REFERENCE, Scoring, meaning_of
from analytics.scoring.reference import nearest_class
from ingest.errors import InputError
from ingest.recording import Recording
from ingest.windows.cutting import cut_windows
from ingest.windows.options import WindowOptions


def score(recordings: Sequence[Recording], options: Mapping[str, Any]) -> list[float]:
    """Return the score, then each recall that is asked for: NaN for a class that they lack."""
    scoring, model = Scoring.from_json(options), b""
    if scoring.method != REFERENCE:
        with open(MODEL_FILE, "rb") as file:  # noqa: PTH123
            model = file.read()
    confusion = (_on_windows if scoring.method == ONNX else _by_pipeline)(
        recordings, scoring, model
    )
    if not any(true for true, _ in confusion):
        raise InputError("None of this participant's labelled time has one of the classes.")
    overall = (
        metrics.precision_recall_f1(confusion)[2]
        if scoring.events
        else metrics.balanced_accuracy(confusion)
    )
    return [overall, *(_recall(confusion, name) for name in scoring.recalled)]


def _on_windows(recordings: Sequence[Recording], scoring: Scoring, model: bytes) -> Confusion:
    with warnings.catch_warnings(action="ignore"):  # of classes that this person lacks
        windows = cut_windows(recordings, scoring.windows)
    if not len(windows):
        reasons = "; ".join(each.reason for each in windows.summary.left_out)
        raise InputError(f"This participant's recordings gave no windows ({reasons}).")
    names = [*scoring.classes, NO_LABEL]
    own = {label: number for number, label in enumerate(scoring.labels)}
    meant = {meaning_of(name): number for number, name in enumerate(scoring.classes)}

    def number_of(label: str | int) -> int | None:
        return own.get(str(label), meant.get(meaning_of(label)) if isinstance(label, str) else None)

    found = load_onnx(model).predict(windows.X, len(scoring.classes), cache(number_of))
    return Confusion(zip(windows.y.tolist(), (names[number] for number in found), strict=True))


def _by_pipeline(recordings: Sequence[Recording], scoring: Scoring, data: bytes) -> Confusion:
    """Compare as `evaluate` does, where an episode that the method refuses is all wrong."""
    pipeline, model = PIPELINES[scoring.pipeline], read_model(data) if data else None
    options, confusion = WindowOptions(classes=scoring.classes), Confusion()
    for recording in recordings:
        truth = with_classes(recording, options, events=scoring.events).from_first_sample()
        try:
            found = list(pipeline.analyze(recording, model=model).events)
        except UnfitInput:
            found = []
        if model is None:
            found = [replace(s, label=nearest_class(s.label, scoring.classes)) for s in found]
        found = [span for span in found if span.label in scoring.classes]
        confusion += (
            metrics.compare_events(truth, found, pipeline.within_s)
            if scoring.events
            else metrics.compare_moments(truth, found)
        )
    return confusion


def _recall(confusion: Confusion, name: str) -> float:
    total = sum(count for (true, _), count in confusion.items() if true == name)
    return confusion[name, name] / total if total else math.nan
