"""Errors in the rate of breathing: on a real chest, and at a simulated ear."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from analytics.evaluation.dataset import read_examples
from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.respiration import PIPELINE
from analytics.simulation.breathing import simulate_breathing, simulate_unworn
from benchmarks.pipelines.result_row import Row
from ingest.recording import Recording

AIM_PER_MINUTE = 0.4
EAR_RATES = (3, 4.5, 7, 10, 14, 18, 24, 30, 40)
EAR_S = 120.0
SEED = 2019

Case = tuple[Recording, float]


def rows(data: Path) -> list[Row]:
    return [*_chest_rows(data / "chest-breathing"), *_ear_rows(), *_refusal_rows(data)]


def _chest_rows(study: Path) -> list[Row]:
    with (study / "truth.csv").open(newline="") as file:
        truth = {row["file"]: float(row["breaths_per_minute"]) for row in csv.DictReader(file)}
    cases = [(example.recording, truth[example.name]) for example in read_examples(study)]
    errors = _errors(cases, PIPELINE.default_method)
    mean = float(np.mean(errors)) if len(errors) == len(cases) else np.inf
    what = "Respiration, chest-breathing (a phone on the chest), mean error"
    return [
        Row(
            what,
            _summary(errors, len(cases)),
            "0.5 at 6 to 30 a minute; 3 to 6 below 6",
            f"at most {AIM_PER_MINUTE}",
            mean <= AIM_PER_MINUTE,
            mean,
        ),
        Row(f"{what}, published method `acc`", _summary(_errors(cases, "acc"), len(cases))),
    ]


def _ear_rows() -> list[Row]:
    rng = np.random.default_rng(SEED)
    usual = [
        simulate_breathing(rng, EAR_S, rate, bursts_at_s=[rng.uniform(10, EAR_S - 10)])
        for rate in EAR_RATES * 3
    ]
    faint = [
        simulate_breathing(rng, EAR_S, rate, nod_degrees=0.15, irregularity=0.15)
        for rate in EAR_RATES * 3
    ]
    found = []
    for name, bodies in ("with a burst of motion", usual), ("faint and irregular", faint):
        cases = [(body.recording, body.breaths_per_minute) for body in bodies]
        alone = [(Recording(recording.streams[:1]), true) for recording, true in cases]
        for label, errors in (
            ("", _errors(cases, PIPELINE.default_method)),
            (", no gyroscope", _errors(alone, PIPELINE.default_method)),
            (", published method `acc`", _errors(cases, "acc")),
            (", published method `gyro`", _errors(cases, "gyro")),
        ):
            what = f"Respiration, simulated ear at 3 to 40 a minute, {name}, mean error{label}"
            found.append(Row(what, _summary(errors, len(cases))))
    within = [(b.recording, b.breaths_per_minute) for b in usual if 6 < b.breaths_per_minute < 26]
    for method in "acc", "gyro":
        what = f"Respiration, simulated ear at 7 to 24 a minute, mean error, published `{method}`"
        found.append(Row(what, _summary(_errors(within, method), len(within))))
    return found


def _refusal_rows(data: Path) -> list[Row]:
    rng = np.random.default_rng(SEED)
    durations_s = (20, 60, 120, 300) * 10
    unfit = {
        "a simulated table": [simulate_unworn(rng, each) for each in durations_s],
        "a simulated head that only drifts": [
            simulate_breathing(rng, each, 15, nod_degrees=0).recording for each in durations_s
        ],
        "walking in esense-activity": [
            example.recording
            for example in read_examples(data / "esense-activity")
            if "walk" in example.name.casefold()
        ],
    }
    return [
        Row(f"Respiration, rates wrongly given for {name}", f"{_answered(each)} of {len(each)}")
        for name, each in unfit.items()
    ]


def _answered(recordings: Iterable[Recording]) -> int:
    return sum(PIPELINE.analyze_if_fit(recording) is not None for recording in recordings)


def _errors(cases: Iterable[Case], method: str) -> list[float]:
    errors = []
    for recording, true in cases:
        try:
            found = PIPELINE.analyze(recording, method).measures["breaths_per_minute"]
        except UnfitInput:
            continue
        if found is not None:
            errors.append(abs(found - true))
    return errors


def _summary(errors: Sequence[float], cases: int) -> str:
    answered = f"{len(errors)} of {cases} answered"
    return f"{np.mean(errors):.2f} a minute, {answered}" if errors else answered
