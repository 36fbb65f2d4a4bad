"""The speed of OESense's 187 features beside librosa, and how far they differ from it."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analytics.pipelines.activity import oesense
from analytics.pipelines.audio_features import FEATURE_RATE_HZ, oesense_features
from analytics.pipelines.resampling import audio_stretches
from analytics.simulation.activities import simulate_activities
from benchmarks.pipelines.activity import OESENSE_ACTIVITIES
from benchmarks.pipelines.librosa_features import (
    TOLERANCE,
    difference,
    librosa_default_features,
    librosa_features,
)
from benchmarks.pipelines.result_row import Row
from benchmarks.pipelines.timing import best_cpu_time
from ingest.sample_rates import Floats

AUDIO_HZ = 48_000


def rows(data: Path) -> list[Row]:
    """Time the features. Ours include decimating, filtering and windowing; librosa's do not."""
    plan = [(name, 12.0) for name in OESENSE_ACTIVITIES]
    whole = simulate_activities(np.random.default_rng(0), plan, audio_rate_hz=AUDIO_HZ, ears=1)
    audio = whole.streams[-1]
    recording = replace(whole, streams=(audio,))
    windows = sliding_window_view(audio.values[:, 0], AUDIO_HZ)[:: AUDIO_HZ // 2]
    some = windows[::6]

    def librosa_s(features: Callable[[Floats, float], Floats], chosen: Floats) -> float:
        return best_cpu_time(lambda: [features(each, AUDIO_HZ) for each in chosen])[1] / len(chosen)

    ours_s = best_cpu_time(lambda: list(oesense.window_features(recording)))[1] / len(windows)
    undecimated_s = best_cpu_time(partial(oesense_features, some, AUDIO_HZ))[1] / len(some)
    shared_s = librosa_s(librosa_features, some)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a second is short for the constant-Q transform
        plain_s = librosa_s(librosa_default_features, some[::4])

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
