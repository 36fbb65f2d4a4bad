"""Benchmarks the heart pipeline on real chest sounds, and with simulated motion over them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from analytics.evaluation.cross_validation import evaluate
from analytics.evaluation.dataset import Example, read_examples
from analytics.evaluation.metrics import Confusion
from analytics.pipelines.heart import PIPELINE
from analytics.pipelines.heart.envelope import RATE_HZ, band_pass
from analytics.pipelines.heart.motion_removal import remove_motion
from analytics.pipelines.resampling import audio_stretches
from analytics.simulation.motion_noise import add_motion_noise
from analytics.simulation.walking import simulate_walk, simulate_walk_audio
from benchmarks.pipelines.result_row import Row
from ingest.recording import Recording

AIMS = {"S1": 0.90, "S2": 0.85}
_CHEST = "Heart, heart-sounds (a stethoscope on the chest)"


def rows(data: Path) -> list[Row]:
    examples = read_examples(data / "heart-sounds")
    own, paper = (evaluate(PIPELINE, examples, method) for method in ("cycles", "earace"))
    found = [
        Row(
            f"{_CHEST}, F1 for {name}",
            f"{f1(own.confusion, name):.3f}",
            f"{f1(paper.confusion, name):.3f} (`earace`)",
            f"at least {aim:.2f}",
            f1(own.confusion, name) >= aim,
        )
        for name, aim in AIMS.items()
    ]
    unseen = sum((c for who, c in own.confusions.items() if who[0] != "a"), Confusion())
    marked = {e.name for e in examples if any(s.label == "S1" for s in e.recording.spans)}
    errors = [
        abs(rate - _true_rate(each.example.recording))
        for each in own.outcomes
        if (rate := each.analysis.measures["heart_rate_bpm"]) and each.example.name in marked
    ]
    answered = f"{len(errors)} of {len(marked)} answered"
    return [
        *found,
        Row(
            "The same for S1 and S2, on the 20 records that it was not tuned on",
            " and ".join(f"{f1(unseen, name):.3f}" for name in AIMS),
        ),
        Row(
            f"{_CHEST}, median and largest error in the rate",
            f"{np.median(errors):.1f} and {max(errors):.1f} a minute, {answered}",
        ),
        _gain(examples, "knocks", steady=False),
        _gain(examples, "footsteps", steady=True),
        _false_rates(),
    ]


def f1(confusion: Confusion, label: str) -> float:
    both = sum(count * pair.count(label) for pair, count in confusion.items())
    return 2 * confusion[label, label] / max(1, both)


def _true_rate(recording: Recording) -> float:
    starts_s = [span.start_s for span in recording.spans if span.label == "S1"]
    return float(60 / np.median(np.diff(starts_s)))


def _gain(examples: Sequence[Example], name: str, *, steady: bool) -> Row:
    rng, gains_db = np.random.default_rng(0), []
    for each in examples:
        sound = next(audio_stretches(each.recording.streams[0], RATE_HZ, 1)).values[:20_000, 0]
        heart, ears = (
            band_pass(sound),
            band_pass(add_motion_noise(rng, sound, RATE_HZ, 5, steady=steady)),
        )
        before, after = (np.var(heard - heart) for heard in (ears[:, 0], remove_motion(ears)))
        gains_db.append(10 * np.log10(before / after))
    mean_db, enough = float(np.mean(gains_db)), sum(gain >= 6 for gain in gains_db)
    return Row(
        f"Those chest sounds in two simulated ears, under simulated {name} 5 dB louder: mean gain",
        f"{mean_db:.1f} dB, and 6 dB or more in {enough} of {len(gains_db)}",
        aim="at least 6 dB",
        met=mean_db >= 6,
    )


def _false_rates() -> Row:
    rng, cadences_spm, wrong = np.random.default_rng(0), range(80, 180, 5), 0
    for cadence_spm in cadences_spm:
        audio = simulate_walk_audio(rng, simulate_walk(rng, 30, cadence_spm))
        wrong += PIPELINE.analyze_if_fit(Recording((audio,))) is not None
    return Row("Heart, rates given for simulated footsteps in one ear", f"{wrong} of 20")
