"""Prints each pipeline's accuracy and speed: python -m benchmarks.pipelines DATA [FAMILY ...]"""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.pipelines import (
    activity,
    alignment,
    audio_features,
    gestures,
    head,
    heart,
    networks,
    respiration,
    steps,
)

FAMILIES = {
    "steps": steps.rows,
    "activity": activity.rows,
    "features": audio_features.rows,
    "gestures": gestures.rows,
    "respiration": respiration.rows,
    "heart": heart.rows,
    "head": head.rows,
    "alignment": alignment.rows,
    "networks": networks.rows,
}
VERDICTS = {True: ": met", False: ": **missed**", None: ""}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pipelines")
    parser.add_argument("data", type=Path, help="the folder of public studies")
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(FAMILIES)}; default: all")
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder. Give the folder of public studies.")
    if unknown := [name for name in arguments.families if name not in FAMILIES]:
        parser.error(f"There is no family {unknown[0]}. Use: {', '.join(FAMILIES)}.")
    threadpool_limits(1)  # idle BLAS threads spin, which would count as CPU time
    print("| What | Result | Baseline | Aim |\n|---|---|---|---|")
    for name in arguments.families or FAMILIES:
        for row in FAMILIES[name](arguments.data):
            aim = row.aim + VERDICTS[row.met]
            print(f"| {row.what} | {row.result} | {row.baseline} | {aim} |", flush=True)


if __name__ == "__main__":
    main()
