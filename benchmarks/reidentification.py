"""Measures how well each form of motion still tells who wore the sensor, and what they did.

    python -m benchmarks.reidentification FOLDER

FOLDER holds the studies glasses-activity, on which the preset's form was chosen, and
esense-activity, which checks that choice.

Each episode is cut into two halves that are redacted apart, so that no filter or summary reaches
from training into testing. The attacker has labelled recordings of everyone in the same form.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import astuple, dataclass
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from sklearn.ensemble import ExtraTreesClassifier

from ingest.input_limits import Limits
from ingest.recording import Recording, Signal
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind
from ingest.study.folder_or_zip import open_study
from ingest.study.validation import load_plan, read_episodes
from policies.access_levels import Level
from policies.redaction.vertical_motion import vertical_acceleration
from policies.release import Release, redact
from policies.release_forms import DEFAULT_SETTINGS, RedactionSettings, ReleaseForm

STUDIES = ("glasses-activity", "esense-activity")
WINDOW_S, HOP_S = 4.0, 2.0
BETWEEN_HALVES_S = 4.0
_MAX_BANDS = 24
_TREES = 100

Form = Callable[[Recording], Iterable[Signal]]
Mask = NDArray[np.bool_]
Names = NDArray[np.str_]


@dataclass(frozen=True)
class HalfEpisode:
    participant: str
    activity: str
    is_first: bool
    recording: Recording


@dataclass(frozen=True)
class Windows:
    """A row for each window."""

    features: Floats
    participants: Names
    activities: Names
    halves: NDArray[np.int64]  # the number of its half episode
    is_first: Mask


@dataclass(frozen=True)
class Scores:
    """Balanced accuracies, so that chance is one over the number of people or activities."""

    seen: float  # people named from a window, after training on the other half of each episode
    seen_by_half: float  # the same, from all windows of a half episode together
    unseen: float  # people named from a window of an activity that was left out of training
    activity: float  # activities named for a person who was left out of training


def released(level: Level, settings: RedactionSettings, recording: Recording) -> Iterable[Signal]:
    """Redact as a checkout does."""
    forms = {
        name: ReleaseForm(name, "motion", level, stream.channels, settings, stream.kind)
        for name, stream in recording.named_streams().items()
    }
    return redact(recording, Release(forms)).loaded().signals


def vertical(rate_hz: float, step: float, recording: Recording) -> Iterable[Signal]:
    """Run the preset's transform with other constants."""
    acc = recording.stream(Kind.ACC)
    return filter(None, [acc and vertical_acceleration(acc, rate_hz, step)])


PRESET = "vertical_only"
OFFERED: dict[str, Form] = {
    "full": partial(released, Level.FULL, DEFAULT_SETTINGS),
    "reduced": partial(released, Level.REDUCED, DEFAULT_SETTINGS),
    PRESET: partial(released, Level.REDUCED, RedactionSettings(vertical_only=True)),
    "features": partial(released, Level.FEATURES, DEFAULT_SETTINGS),
}
ALTERNATIVES: dict[str, Form] = {
    "every axis below 3 Hz": partial(released, Level.REDUCED, RedactionSettings(max_rate_hz=6)),
    **{
        f"vertical below {rate_hz / 2:g} Hz, step {step:g}": partial(vertical, rate_hz, step)
        for rate_hz, step in ((8, 1), (6, 0), (6, 2), (6, 4), (4, 0))
    },
}


def read_halves(folder: Path) -> list[HalfEpisode]:
    """Read the sensors that all episodes have, since a missing one would itself name people."""
    with open_study(folder, Limits()) as files:
        episodes = [
            (read.plan, read.recording.loaded())
            for read in read_episodes(files, *load_plan(files), Limits())
            if read.recording and read.recording.duration_s >= 4 * WINDOW_S + BETWEEN_HALVES_S
        ]
    kinds = set(Kind).intersection(*({s.kind for s in each.streams} for _, each in episodes))
    return [
        HalfEpisode(plan.participant, plan.label, is_first, _half(recording, kinds, is_first))
        for plan, recording in episodes
        for is_first in (True, False)
    ]


def _half(recording: Recording, kinds: set[Kind], is_first: bool) -> Recording:
    middle_s, streams = recording.start_s + recording.duration_s / 2, []
    for stream in (each for each in recording.streams if each.kind in kinds):
        rows = (stream.times_s - middle_s) * (-1 if is_first else 1) > BETWEEN_HALVES_S / 2
        streams.append(stream.timed(stream.kind, stream.values[rows], stream.times_s[rows]))
    return Recording(tuple(streams)).from_first_sample()


def cut_windows(halves: list[HalfEpisode], form: Form) -> Windows:
    """Describe the same windows in every form."""
    rows, numbers = [], []
    for number, half in enumerate(halves):
        starts_s = np.arange(0, half.recording.duration_s - WINDOW_S, HOP_S)
        rows.append(np.hstack([_describe(signal, starts_s) for signal in form(half.recording)]))
        numbers += [number] * len(starts_s)
    own = [halves[number] for number in numbers]
    return Windows(
        np.nan_to_num(np.vstack(rows)),
        np.array([each.participant for each in own]),
        np.array([each.activity for each in own]),
        np.array(numbers),
        np.array([each.is_first for each in own]),
    )


def _describe(signal: Signal, starts_s: Floats) -> Floats:
    """Compute each window's statistics, spectra and correlations, or take its minute's row."""
    values = np.asarray(signal.values, np.float64)
    firsts = np.searchsorted(signal.times_s, starts_s + 1e-6, side="right") - 1
    if (size := round(WINDOW_S * float(f"{signal.rate_hz:.1g}"))) < 4:
        return values[firsts]
    if values.shape[1] > 1:
        values = np.column_stack([values, np.linalg.norm(values, axis=1)])
    cut = values[np.clip(firsts, 0, len(values) - size)[:, None] + np.arange(size)]
    mean, spread = cut.mean(axis=1), cut.std(axis=1)
    shape = (cut - mean[:, None]) / (spread[:, None] + 1e-9)
    power = np.abs(fft.rfft(shape * np.hanning(size)[:, None], 4 * size, axis=1)) ** 2
    # Bands are narrow at the low end, where a person's cadence is.
    edges = np.unique(np.geomspace(4, power.shape[1] - 1, _MAX_BANDS).astype(int))
    parts = [
        mean,
        spread,
        *np.percentile(cut, [0, 10, 50, 90, 100], axis=1),
        (shape**3).mean(axis=1),
        (shape**4).mean(axis=1),
        np.abs(np.diff(cut, axis=1)).mean(axis=1),
        (np.diff(shape, axis=1) ** 3).mean(axis=1),
        power.argmax(axis=1),
        np.log10(np.add.reduceat(power, edges, axis=1) + 1e-9).reshape(len(cut), -1),
    ]
    pairs = combinations(range(cut.shape[2]), 2)
    return np.column_stack([*parts, *((shape[..., a] * shape[..., b]).mean(1) for a, b in pairs)])


def score(windows: Windows) -> Scores:
    people, activities = windows.participants, windows.activities
    seen = _cross_predict(windows.features, people, _leave_each_out(windows.is_first))
    halves = list(_leave_each_out(windows.halves))
    by_half = np.array([seen[rows].mean(axis=0) for rows in halves])
    unseen = _cross_predict(windows.features, people, _leave_each_out(activities))
    done = _cross_predict(windows.features, activities, _leave_each_out(people))
    return Scores(
        _balanced_accuracy(seen, people),
        _balanced_accuracy(by_half, np.array([people[rows][0] for rows in halves])),
        _balanced_accuracy(unseen, people),
        _balanced_accuracy(done, activities),
    )


def _leave_each_out(groups: NDArray[np.generic]) -> Iterator[Mask]:
    return (groups == each for each in np.unique(groups))


def _cross_predict(features: Floats, answers: Names, tests: Iterable[Mask]) -> Floats:
    """Return each window's probability of each answer, from trees that never saw its fold."""
    names = np.unique(answers)
    found = np.zeros((len(answers), len(names)))
    for test in tests:
        trees = ExtraTreesClassifier(_TREES, class_weight="balanced", random_state=0)
        trees.fit(features[~test], answers[~test])
        columns = np.searchsorted(names, trees.classes_)
        found[np.ix_(np.flatnonzero(test), columns)] = trees.predict_proba(features[test])
    return found


def _balanced_accuracy(probabilities: Floats, answers: Names) -> float:
    names = np.unique(answers)
    guesses = names[probabilities.argmax(axis=1)]
    return float(np.mean([(guesses[answers == name] == name).mean() for name in names]))


def measure(folder: Path, forms: Mapping[str, Form]) -> dict[str, Scores]:
    """Score each form on one study, and print the table."""
    halves = read_halves(folder)
    people, activities = {each.participant for each in halves}, {each.activity for each in halves}
    sensors = ", ".join(halves[0].recording.named_streams())
    print(f"{folder.name}: {len(people)} people, {len(activities)} activities, {sensors}")
    print(f"  {'':36}{'seen':>9}{'by half':>9}{'unseen':>9}{'activity':>9}")
    chance = 1 / len(people)
    _print_row("chance", Scores(chance, chance, chance, 1 / len(activities)))
    results = {}
    for name, form in forms.items():
        results[name] = score(cut_windows(halves, form))
        _print_row(name, results[name])
    return results


def _print_row(name: str, scores: Scores) -> None:
    print(f"  {name:36}" + "".join(f"{each:9.1%}" for each in astuple(scores)), flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for study in STUDIES:
        measure(Path(sys.argv[1]) / study, OFFERED | ALTERNATIVES)
