"""Benchmarks activity recognition, leaving one person out."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from analytics.evaluation.cross_validation import evaluate
from analytics.evaluation.dataset import Example, read_examples
from analytics.evaluation.metrics import Confusion, balanced_accuracy
from analytics.pipelines.activity import PIPELINE, oesense
from analytics.simulation.activities import simulate_activities
from benchmarks.pipelines.result_row import Row

OESENSE_ACTIVITIES = ("still", "walking", "running", "chewing", "drinking")


def rows(data: Path) -> list[Row]:
    glasses, esense = (read_examples(data / f"{name}-activity") for name in ("glasses", "esense"))
    return [
        _learned("glasses-activity", glasses, 0.85, 0.93),
        _learned("esense-activity", esense, 0.62, 0.72),
        _untrained(
            "glasses-activity without stairs",
            glasses,
            {"standing": "still", "walking": "walking", "running": "running"},
        ),
        _untrained(
            "esense-activity, staying and walking",
            esense,
            {"Staying": "still", "Walking": "walking"},
        ),
        *_simulated_audio(),
    ]


def leave_one_out_accuracy(examples: Sequence[Example], method: str | None = None) -> float:
    return balanced_accuracy(evaluate(PIPELINE, examples, method).confusion)


def _learned(study: str, examples: Sequence[Example], baseline: float, aim: float) -> Row:
    score = leave_one_out_accuracy(examples)
    what = f"Activity, `forest`, {study}: balanced accuracy, one person left out"
    return Row(what, f"{score:.3f}", f"{baseline:.2f}", f"at least {aim:.2f}", score >= aim)


def _untrained(study: str, examples: Sequence[Example], names: dict[str, str]) -> Row:
    confusion = Confusion()
    for (true, found), count in evaluate(PIPELINE, examples, "bounce").confusion.items():
        if true in names:
            confusion[names[true], found] += count
    what = f"Activity, `bounce` (no model), {study}: balanced accuracy"
    return Row(what, f"{balanced_accuracy(confusion):.3f}")


def _simulated_audio() -> list[Row]:
    plan = [(name, 20.0) for name in OESENSE_ACTIVITIES]
    people = [
        Example(str(seed), "", simulate_activities(np.random.default_rng(seed), plan, 50, 2000))
        for seed in range(6)
    ]
    return [
        Row(
            f"Activity, OESense `{method}`, simulated: balanced accuracy, one person left out",
            f"{leave_one_out_accuracy(people, method):.3f}",
        )
        for method in oesense.CLASSIFIERS
    ]
