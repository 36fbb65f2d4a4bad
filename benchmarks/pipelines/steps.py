"""Step counts against counted walks, false steps elsewhere, and the speed of the in-ear counter."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from analytics.evaluation.dataset import Example, read_examples
from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.steps import PIPELINE
from analytics.simulation.walking import simulate_walk, simulate_walk_audio
from benchmarks.pipelines.result_row import Row
from benchmarks.pipelines.timing import best_cpu_time
from ingest.recording import Recording
from ingest.sample_rates import Floats

AUDIO_RATE_HZ = 48_000
WALK_S = 90  # as long as a walk in the paper
CADENCES_SPM = (80, 110, 140, 170)
NOT_WALKING = ("Eating", "Head Shake", "Nodding", "Speaking", "Staying")


def rows(data: Path) -> list[Row]:
    return [*_phone(data), *_earbud(data), *_false_step_rows(data), *_in_ear()]


def recipe_at_full_rate(sound: Floats, rate_hz: float) -> Floats:
    """Find the times of steps by OESense's Algorithm 1 in plain SciPy, without decimating."""

    def low_pass(values: Floats, below_hz: float) -> Floats:
        sections = signal.butter(2, below_hz, fs=rate_hz, output="sos")
        return np.asarray(signal.sosfiltfilt(sections, values))

    def peaks_s(envelope: Floats) -> Floats:
        peaks = signal.find_peaks(envelope)[0]
        kept: list[float] = []
        for at_s in peaks[envelope[peaks] >= 0.3 * envelope[peaks].mean()] / rate_hz:
            if not kept or at_s - kept[-1] >= 0.3:
                kept.append(at_s)
        return np.array(kept)

    thuds = low_pass(sound, 50)
    upper = np.abs(signal.hilbert(thuds - thuds.mean()))
    upper_s, lower_s = peaks_s(low_pass(upper, 5)), peaks_s(-low_pass(-upper, 5))
    return np.asarray(upper_s[np.abs(upper_s[:, None] - lower_s).min(axis=1) < 0.2])


def _steps(recording: Recording, method: str = "auto") -> int:
    return int(PIPELINE.analyze(recording, method).measures["steps"] or 0)


def _phone(data: Path) -> list[Row]:
    with (data / "phone-steps/truth.csv").open() as file:
        truth = {row["file"]: int(row["steps"]) for row in csv.DictReader(file)}
    walks = read_examples(data / "phone-steps")
    default, bounce = (
        float(np.mean([abs(_steps(e.recording, method) / truth[e.name] - 1) for e in walks]))
        for method in ("auto", "bounce")
    )
    what = "Steps, phone-steps, mean error"
    return [
        Row(what, f"{default:.2%}", "0.4%", "at most 1%", default <= 0.01),
        Row(f"{what}, `bounce`", f"{bounce:.2%}"),
    ]


def _earbud(data: Path) -> list[Row]:
    episodes = {Path(e.name).stem: e.recording for e in read_examples(data / "esense-steps")}
    what, found = "Steps, esense-steps: walk of 30 / push-ups / rest", []
    for method in ("auto", "bounce", "stear"):
        walk, push_ups, rest = (
            _steps(episodes[name], method) for name in ("walking", "pushups", "still")
        )
        result = f"{walk} / {push_ups} / {rest}"
        if method == "auto":
            met = abs(walk - 30) <= 1 and push_ups <= 2 and rest == 0
            found.append(Row(what, result, "30 / 17 / not given", "30 ± 1 / at most 2 / 0", met))
        else:
            found.append(Row(f"{what}, `{method}`", result))
    return found


def _false_step_rows(data: Path) -> list[Row]:
    """Count false steps in studies with no step counts, where labels say that nobody walked."""
    activities = read_examples(data / "esense-activity")
    glasses = read_examples(data / "glasses-activity")
    return [
        _false_steps(
            "esense-activity, not walking",
            [e for e in activities if Path(e.name).stem in NOT_WALKING],
        ),
        _false_steps("glasses-activity, standing", [e for e in glasses if "standing" in e.name]),
        _false_steps("openearable-gestures, boxing", read_examples(data / "openearable-gestures")),
        _false_steps("heart-sounds, stethoscope", read_examples(data / "heart-sounds"), "oesense"),
    ]


def _false_steps(where: str, examples: Sequence[Example], beside: str = "bounce") -> Row:
    default, other, minutes = 0, 0, 0.0
    for example in examples:
        with suppress(UnfitInput):
            default += _steps(example.recording)
            minutes += example.recording.duration_s / 60
            other += _steps(example.recording, beside)
    return Row(f"False steps, {where}, {minutes:.0f} min", str(default), f"{other} (`{beside}`)")


def _in_ear() -> list[Row]:
    same, ours_s, recipe_s, errors = 0, 0.0, 0.0, []
    for cadence_spm in CADENCES_SPM:
        rng = np.random.default_rng(cadence_spm)
        walk = simulate_walk(rng, WALK_S, cadence_spm)
        audio = simulate_walk_audio(rng, walk, AUDIO_RATE_HZ)
        recording = Recording((audio,))
        ours, took_s = best_cpu_time(partial(_steps, recording, "oesense"))
        ours_s += took_s
        recipe, took_s = best_cpu_time(
            partial(recipe_at_full_rate, audio.values[:, 0], AUDIO_RATE_HZ)
        )
        recipe_s += took_s
        same += ours == len(recipe)
        errors.append([abs(n / len(walk.step_times_s) - 1) for n in (_steps(recording), ours)])
    ratio, (default, oesense) = recipe_s / ours_s, np.mean(errors, axis=0)
    return [
        Row("Steps, simulated in-ear audio, mean error", f"{default:.2%}"),
        Row("Steps, simulated in-ear audio, mean error, `oesense`", f"{oesense:.2%}"),
        Row(
            "Speed of `oesense` against its recipe at 48 kHz, simulated audio",
            f"{ratio:.0f}×, the same count in {same} of {len(CADENCES_SPM)} walks",
            "24×",
            "at least 20×, the same counts",
            ratio >= 20 and same == len(CADENCES_SPM),
        ),
    ]
