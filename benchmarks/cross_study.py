"""Prints still against walking, trained on one study and tested on another.

python -m benchmarks.cross_study DATA [--report FILE.html]
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from threadpoolctl import threadpool_limits

import earshare

STUDIES = (
    "glasses-activity",
    "esense-activity",
    "esense-steps",
    "more/torso-breathing",
    "more/hearing-aid-gait",
    "more/airpods-chewing",
)
CLASSES = ("still", "walking")
RATE_HZ = 25  # that of the slowest study on the head


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cross_study")
    parser.add_argument("data", type=Path, help="the folder of public studies")
    parser.add_argument("--report", type=Path, help="save the gravity frame's report here")
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder. Give the folder of public studies.")
    threadpool_limits(1)
    with warnings.catch_warnings(action="ignore"):  # `earshare validate` shows the readers'
        recordings = earshare.load([arguments.data / study for study in STUDIES])
    device, gravity = (
        earshare.evaluate(
            RandomForestClassifier(),
            recordings,
            "study",
            reference=reference,
            classes=CLASSES,
            sensors=["acc"],
            seconds=4,
            step_s=2,
            rate_hz=RATE_HZ,
            frame=frame,
        )
        # The reference reads the recordings, so the windows' frame makes no difference to it.
        for frame, reference in (("device", None), ("gravity", "activity"))
    )
    if arguments.report:
        gravity.save(arguments.report)
    _print_studies(gravity.windows)
    studies = gravity.transfer.studies
    print("\nBalanced accuracy: device frame / gravity frame / reference pipeline\n")
    rows = []
    for study in studies:
        pairs = ((device.transfer[study, to], gravity.transfer[study, to]) for to in studies)
        rows.append([study, *(_scores(a.score, b.score, b.reference) for a, b in pairs)])
    others = []
    for study in studies:
        reference = gravity.to_json()["reference"]["folds"]
        sides = (device.folds, gravity.folds, reference)
        others.append(_scores(*(folds[study]["balanced_accuracy"] for folds in sides)))
    _print_table(
        ["Trained on", *studies],
        [*(row for row in rows if set(row[1:]) != {"-"}), ["All the others", *others]],
    )
    print("", *gravity.transfer.notes(), *gravity.notes, sep="\n")


def _print_studies(windows: earshare.Windows) -> None:
    """Show how much each class moves in each study, which explains most of the scores."""
    print("Windows, and their median standard deviation in m/s²: vertical, horizontal\n")
    rows = []
    for study in dict.fromkeys(windows.study.tolist()):
        own = windows[windows.study == study]
        rows.append([study, str(len(set(own.groups)))])
        for name in CLASSES:
            spreads = own.X[own.y == name].std(axis=2)
            x, _, z = np.median(spreads, axis=0) if len(spreads) else (0, 0, 0)
            rows[-1] += [f"{len(spreads):,}", f"{z:.2f}, {x:.2f}" if len(spreads) else ""]
    _print_table(["Study", "People", "Still", "Movement", "Walking", "Movement"], rows)


def _scores(*scores: float | None) -> str:
    if all(score is None for score in scores):
        return "-"
    return " / ".join("-" if score is None else f"{score:.2f}" for score in scores)


def _print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
