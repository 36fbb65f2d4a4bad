"""Writes a study folder of simulated recordings, as a contributor would have it."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from analytics.simulation import simulate_walk
from ingest.stream_kinds import DEGREE, GRAVITY
from ingest.study.manifest import MANIFEST_NAME

CADENCES_SPM = {"standing": (0, 0), "walking": (110, 10), "running": (165, 8)}  # mean, deviation
_HEADER = "time (ms),acc_x (g),acc_y (g),acc_z (g),gyro_x (deg/s),gyro_y (deg/s),gyro_z (deg/s)"
_START_MS = 1_700_000_000_000


@dataclass(frozen=True)
class SimulatedStudy:
    title: str
    description: str = "Simulated recordings."
    environment: str = "lab"
    consent: str = "share"
    participants: int = 3
    activities: tuple[str, ...] = ("walking",)
    duration_s: float = 30.0
    rate_hz: float = 50.0
    repeats: int = 1  # recordings of each activity, for each participant


def write_study(folder: Path, study: SimulatedStudy, seed: int) -> Path:
    """Also writes simulated attributes, and truth.csv with each file's true number of steps."""
    rng = np.random.default_rng(seed)
    truth = ["file,steps"]
    for number in range(1, study.participants + 1):
        (folder / f"P{number:03}").mkdir(parents=True)
        for activity, repeat in product(study.activities, range(study.repeats)):
            cadence_spm = rng.normal(*CADENCES_SPM[activity])
            walk = simulate_walk(rng, study.duration_s, cadence_spm, study.rate_hz)
            acc, gyro = walk.recording.streams
            rows = [_START_MS + 1000 * acc.times_s, acc.values / GRAVITY, gyro.values / DEGREE]
            name = f"P{number:03}/{activity}{repeat or ''}.csv"
            formats = ["%.3f"] + ["%.4f"] * 6
            np.savetxt(
                folder / name, np.column_stack(rows), formats, ",", header=_HEADER, comments=""
            )
            truth.append(f"{name},{len(walk.step_times_s)}")
    (folder / "truth.csv").write_text("\n".join(truth) + "\n")
    people = ["participant,age,sex"]
    for number in range(1, study.participants + 1):
        people.append(f"P{number:03},{rng.integers(18, 70)},{rng.choice(['f', 'm'])}")
    (folder / "participants.csv").write_text("\n".join(people) + "\n")
    manifest = {
        "title": study.title,
        "description": study.description,
        "authors": ["EarShare's simulator"],
        "license": "CC0-1.0",
        "environment": study.environment,
        "consent": study.consent,
        "device": "simulated earbud",
        "placement": "left-ear",
        "simulated": True,
        "files": [{"pattern": "{participant}/{label}.csv"}],
    }
    (folder / MANIFEST_NAME).write_text(tomli_w.dumps(manifest), encoding="utf-8")
    return folder


def write_walks(folder: Path, participants: int = 3, seed: int = 0, **settings: Any) -> Path:
    """Write a study of short walks. `settings` are fields of `SimulatedStudy`."""
    settings = {"title": "Simulated walks", "duration_s": 8, **settings}
    return write_study(folder, SimulatedStudy(participants=participants, **settings), seed)
