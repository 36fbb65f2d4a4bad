"""Benchmarks clock alignment on shifted, resampled, noisy copies, and on unrelated recordings."""

from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from analytics.evaluation.dataset import read_examples
from benchmarks.pipelines.result_row import Row
from ingest.clock_alignment import Alignment, align
from ingest.errors import InputError
from ingest.formats.registry import read_file
from ingest.reader_interface import ReadOptions
from ingest.recording import Recording, Stream
from ingest.stream_kinds import Kind

STUDIES = ("esense-activity", "glasses-activity", "openearable-gestures", "phone-steps")
AIM_S = 0.1
NOISE = 0.05  # m/s²


def rows(data: Path) -> list[Row]:
    rng, errors_s = np.random.default_rng(0), []
    every = (e.recording.from_first_sample() for s in STUDIES for e in read_examples(data / s))
    recordings = [each for each in every if each.duration_s >= 30]
    for each in recordings:
        offset_s = rng.uniform(0.1, 0.4) * each.duration_s
        if found := attempt(each, as_another_device(rng, each, offset_s)):
            errors_s.append(abs(found.offset_s - offset_s))
    wrong = sum(attempt(*pair) is not None for pair in pairwise(recordings))
    return [
        Row(
            f"Alignment, real motion against a shifted, turned copy at 33 Hz with {NOISE} m/s² of "
            "noise: largest error",
            f"{max(errors_s):.3f} s, {len(errors_s)} of {len(recordings)} answered",
            aim=f"at most {AIM_S} s",
            met=max(errors_s) <= AIM_S,
        ),
        Row(
            "Alignment, offsets given for unrelated recordings", f"{wrong} of {len(recordings) - 1}"
        ),
        Row("Alignment, ear-and-wrist", _ear_and_wrist(data / "files/ear-and-wrist")),
    ]


def attempt(reference: Recording, other: Recording) -> Alignment | None:
    with suppress(InputError):
        return align(reference, other)
    return None


def as_another_device(rng: np.random.Generator, recording: Recording, offset_s: float) -> Recording:
    acc = recording.stream(Kind.ACC)
    assert acc is not None
    times_s = np.arange(offset_s, acc.times_s[-1], 1 / 33)
    values = np.column_stack([np.interp(times_s, acc.times_s, axis) for axis in acc.values.T])
    turned = values @ Rotation.random(rng=rng).as_matrix() + rng.normal(0, NOISE, values.shape)
    return Recording((Stream.regular(Kind.ACC, turned, 33),))


def _ear_and_wrist(folder: Path) -> str:
    axes, units = ("acc_x", "acc_y", "acc_z"), {"acc": "g"}
    ear = read_file(folder / "ear.txt", ReadOptions(("time", *axes, "", "", ""), units)).recording
    wrist = read_file(folder / "wrist.csv", ReadOptions(("time", "", *axes), units)).recording
    if not (found := attempt(ear, wrist)):
        return "refused"
    return f"{found.offset_s:.2f} s, confidence {found.confidence:.2f}"
