"""Measures what redacted recordings still reveal, and which analyses they still support.

    python -m benchmarks.redaction FOLDER

FOLDER holds the studies spoken-digits, phone-steps and glasses-activity.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from analytics.pipelines.registry import find_pipeline
from ingest.input_limits import Limits
from ingest.recording import Recording, Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind
from ingest.study.folder_or_zip import open_study
from ingest.study.validation import load_plan, read_episodes
from policies.access_levels import DATA_TYPES, Level
from policies.redaction.downsampling import limit_rate
from policies.release import Release, redact
from policies.release_forms import ReleaseForm

LEVELS = (Level.FULL, Level.REDUCED, Level.FEATURES)
MAX_DIGITS_READ = 0.25
MAX_STEP_CHANGE = 0.01
_BANDS, _FRAMES = 24, 12
_CLASSIFIERS: dict[str, Callable[[], Any]] = {
    "linear": lambda: make_pipeline(StandardScaler(), LogisticRegression(C=0.1, max_iter=3000)),
    "SVM": lambda: make_pipeline(StandardScaler(), SVC(C=10)),
    "trees": lambda: ExtraTreesClassifier(300, min_samples_leaf=2, random_state=0, n_jobs=-1),
}


@dataclass(frozen=True)
class Episode:
    participant: str
    label: str
    forms: dict[Level, Recording]


def episodes(folder: Path) -> Iterator[Episode]:
    with open_study(folder, Limits()) as files:
        for read in read_episodes(files, *load_plan(files), Limits()):
            if read.recording:
                forms = {each: released(read.recording, each) for each in LEVELS}
                yield Episode(read.plan.participant, read.plan.label, forms)


def released(recording: Recording, level: Level) -> Recording:
    forms = {
        name: ReleaseForm(name, DATA_TYPES[stream.kind], level, stream.channels, kind=stream.kind)
        for name, stream in recording.named_streams().items()
    }
    return redact(recording, Release(forms)).loaded()


def attack_features(recording: Recording) -> Floats:
    """Compute features of all that a release shows: its length, loudness and sound shape."""
    parts = [np.array([recording.duration_s])]
    parts += [_stretched(series.values[:, 0], 3) for series in recording.series]
    for stream in recording.streams:
        sound = np.asarray(stream.values[:, 0], np.float64)
        size = min(256, max(8, round(0.03 * stream.rate_hz)))
        padded = np.pad(sound, size)
        power = signal.spectrogram(padded, nperseg=size, noverlap=size * 3 // 4, detrend=False)[2]
        bands = [band.mean(axis=0) for band in np.array_split(power, min(_BANDS, len(power)))]
        picture = np.log10([_stretched(band, _FRAMES) + 1e-14 for band in bands])
        shape = _stretched(sound / (sound.std() + 1e-12), 2 * _FRAMES)
        parts += [(picture - picture.mean()).ravel(), picture.mean(axis=1), shape]
        parts.append(np.array([stream.end_s, sound.mean()]))
    return np.concatenate(parts)


def _stretched(values: Floats, count: int) -> Floats:
    return np.asarray(np.interp(np.linspace(0, len(values) - 1, count), range(len(values)), values))


def best_accuracy(rows: list[Floats], answers: list[str]) -> tuple[float, str]:
    """Return the best classifier's accuracy. Folds share speakers, which favours the attacker."""
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    return max(
        (float(cross_val_score(make(), np.array(rows), answers, cv=folds).mean()), name)
        for name, make in _CLASSIFIERS.items()
    )


def speech(folder: Path) -> dict[str, tuple[float, float]]:
    """Measure the share of digits read and of speakers told apart, at each level."""
    found = list(episodes(folder / "spoken-digits"))
    print(f"{len(found):,} spoken digits. Best of {', '.join(_CLASSIFIERS)}; five folds.")
    results = {}
    forms = {str(level): [each.forms[level] for each in found] for level in LEVELS}
    forms["a 50 Hz low-pass alone"] = [_low_passed(each) for each in forms["full"]]
    rng = np.random.default_rng(0)
    paused = [_amid_silence(each, rng) for each in forms["full"]]
    forms["reduced, amid silence"] = [released(each, Level.REDUCED) for each in paused]
    for name, recordings in forms.items():
        results[name] = _attack(name, list(map(attack_features, recordings)), found)
    return results


def speech_in_sensors(folder: Path) -> dict[str, tuple[float, float]]:
    """Measure the same for words that a fast sensor picked up, once it is reduced to 50 Hz."""
    found, rng = list(episodes(folder / "spoken-digits")), np.random.default_rng(0)
    sounds = [_amid_silence(each.forms[Level.FULL], rng).streams[0] for each in found]
    results = {}
    for name, is_bone in (("a fast sensor", False), ("bone conduction", True)):
        sensors = (
            replace(Stream.timed(Kind.ACC, each.values, each.times_s), bone_conduction=is_bone)
            for each in sounds
        )
        rows = [attack_features(released(Recording((each,)), Level.REDUCED)) for each in sensors]
        results[name] = _attack(f"{name}, reduced, amid silence", rows, found)
    return results


def _attack(name: str, rows: list[Floats], found: list[Episode]) -> tuple[float, float]:
    digits, on_digits = best_accuracy(rows, [each.label for each in found])
    speakers, on_voices = best_accuracy(rows, [each.participant for each in found])
    print(f"  {name}: digits {digits:.1%} ({on_digits}), speakers {speakers:.1%} ({on_voices})")
    return digits, speakers


def _amid_silence(recording: Recording, rng: np.random.Generator) -> Recording:
    """Pad with silence, as in a long recording, where a word may start anywhere in a second."""
    audio = recording.streams[0]
    second = round(audio.rate_hz)
    before = int(rng.integers(second))  # so the word may cross the second's end
    sound = audio.values[: 3 * second - before] - audio.values.mean()
    padded = np.pad(sound, [(before, 3 * second - before - len(sound)), (0, 0)])
    return Recording((replace(audio, samples=padded),))


def _low_passed(recording: Recording) -> Recording:
    slow = limit_rate(recording.streams[0], 100)
    return Recording((slow,) if isinstance(slow, Stream) else ())


def steps(folder: Path) -> dict[str, float]:
    """Measure the steps by which `reduced` differs from `full` in each study, as a share of all."""
    results = {}
    for study in ("phone-steps", "glasses-activity"):
        counts = np.array(
            [
                [find_pipeline("steps").analyze(e.forms[v]).measures["steps"] for v in LEVELS[:2]]
                for e in episodes(folder / study)
            ],
            float,
        )
        change = np.abs(counts[:, 0] - counts[:, 1])
        results[study] = float(change.sum() / counts[:, 0].sum())
        print(
            f"{study}: {counts[:, 0].sum():,.0f} steps at full; reduced differs by "
            f"{results[study]:.2%}, and by at most {change.max():.0f} in one episode"
        )
    return results


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    data = Path(sys.argv[1])
    read, sensed, changes = speech(data), speech_in_sensors(data), steps(data)
    redacted = [*(read[str(level)] for level in LEVELS[1:]), *sensed.values()]
    leaky = max(digits for digits, _ in redacted) > MAX_DIGITS_READ
    sys.exit("An aim is missed." if leaky or max(changes.values()) > MAX_STEP_CHANGE else 0)
