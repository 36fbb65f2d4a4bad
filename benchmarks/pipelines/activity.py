"""Activity recognition with one person left out, and the speed of OESense's features."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analytics.evaluation.examples import Example, read_examples
from analytics.evaluation.scores import Confusion, balanced_accuracy, compare_moments
from analytics.learning.model import Model
from analytics.pipelines.activity import PIPELINE, oesense
from analytics.pipelines.audio_features import FEATURE_RATE_HZ, oesense_features
from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.signals import audio_stretches
from analytics.simulation.activities import simulate_activities
from benchmarks.pipelines.librosa_features import (
    TOLERANCE,
    difference,
    librosa_features,
    librosa_features_plainly,
)
from benchmarks.pipelines.row import Row
from ingest.recording import Recording
from ingest.timing import Floats

OESENSE_ACTIVITIES = ("still", "walking", "running", "chewing", "drinking")
AUDIO_HZ = 48_000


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
        *_features(),
    ]


def left_out(examples: Sequence[Example], method: str | None = None) -> float:
    confusion = Confusion()
    for person in sorted({each.participant for each in examples}):
        model = PIPELINE.train((e.recording for e in examples if e.participant != person), method)
        for each in examples:
            if each.participant == person:
                confusion += _compared(each.recording, model)
    return balanced_accuracy(confusion)


def _compared(recording: Recording, model: Model | None) -> Confusion:
    """The moments of a refused recording count as wrong."""
    try:
        found = PIPELINE.analyze(recording, model=model).events
    except UnfitInput:
        found = ()
    return compare_moments(recording.from_first_sample(), found)


def _learned(study: str, examples: Sequence[Example], baseline: float, aim: float) -> Row:
    score = left_out(examples)
    what = f"Activity, `forest`, {study}: balanced accuracy, one person left out"
    return Row(what, f"{score:.3f}", f"{baseline:.2f}", f"at least {aim:.2f}", score >= aim)


def _untrained(study: str, examples: Sequence[Example], names: dict[str, str]) -> Row:
    confusion = Confusion()
    for each in examples:
        for (true, found), count in _compared(each.recording, None).items():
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
            f"{left_out(people, method):.3f}",
        )
        for method in oesense.CLASSIFIERS
    ]


def _features() -> list[Row]:
    """Our time includes decimating, filtering and windowing. librosa's is its features alone."""
    plan = [(name, 12.0) for name in OESENSE_ACTIVITIES]
    whole = simulate_activities(np.random.default_rng(0), plan, audio_rate_hz=AUDIO_HZ, ears=1)
    audio = whole.streams[-1]
    recording = replace(whole, streams=(audio,))
    windows = sliding_window_view(audio.values[:, 0], AUDIO_HZ)[:: AUDIO_HZ // 2]
    some = windows[::6]

    def librosa_s(features: Callable[[Floats, float], Floats], chosen: Floats) -> float:
        return _least_s(lambda: [features(each, AUDIO_HZ) for each in chosen]) / len(chosen)

    ours_s = _least_s(lambda: list(oesense.described(recording))) / len(windows)
    undecimated_s = _least_s(partial(oesense_features, some, AUDIO_HZ)) / len(some)
    shared_s = librosa_s(librosa_features, some)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a second is short for the constant-Q transform
        plain_s = librosa_s(librosa_features_plainly, some[::4])

    slow = next(audio_stretches(audio, FEATURE_RATE_HZ, 1)).values[:, 0]
    error = max(
        difference(oesense_features(each, hz), np.array([librosa_features(w, hz) for w in each]))
        for each, hz in (
            (some.astype(np.float64), AUDIO_HZ),
            (slow.reshape(-1, round(FEATURE_RATE_HZ)), FEATURE_RATE_HZ),
        )
    )
    speed = "187 features from 48 kHz audio, decimating first: speed against librosa at 48 kHz"
    return [
        *(
            Row(f"{speed}, {how}", f"{ratio:.0f}×", "1×", "at least 30×", ratio >= 30)
            for how, ratio in (
                ("a default call for each feature", plain_s / ours_s),
                ("one shared STFT", shared_s / ours_s),
            )
        ),
        Row(
            "187 features, both at 48 kHz: speed against librosa with one shared STFT",
            f"{shared_s / undecimated_s:.1f}×",
            "1×",
        ),
        Row(
            "187 features: largest relative difference from librosa, same input and settings",
            f"{error:.0e}",
            aim=f"at most {TOLERANCE:.0e}",
            met=error <= TOLERANCE,
        ),
    ]


def _least_s(work: Callable[[], object]) -> float:
    """The best of several runs, since the first compiles and fills caches."""
    times_s = []
    for _ in range(4):
        start_s = time.process_time()
        work()
        times_s.append(time.process_time() - start_s)
    return min(times_s)
