"""Benchmarks head-turn angles against a reference, and counts false detections."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from analytics.evaluation.dataset import Example, read_examples
from analytics.pipelines.head import PIPELINE
from analytics.pipelines.head.pose import estimate_poses
from analytics.pipelines.head.sensor_fusion import FUSIONS, Fusion
from analytics.pipelines.head.turns_and_leaning import find_turns
from benchmarks.pipelines.result_row import Row

AIM_DEGREES = 5.0


def rows(data: Path) -> list[Row]:
    examples = read_examples(study := data / "esense-yaw")
    found = []
    for name, fuse in FUSIONS.items():
        errors, missed, extra = turn_errors(study, examples, fuse)
        mean, default = float(np.mean(errors)), name == PIPELINE.default_method
        found.append(
            Row(
                f"Head, esense-yaw (one person), mean error in a turn's angle, `{name}`",
                f"{mean:.1f}° in {len(errors)} turns, {missed} missed, {extra} false",
                *(("", f"at most {AIM_DEGREES:g}°", mean <= AIM_DEGREES, mean) if default else ()),
            )
        )
    activities = map(
        PIPELINE.analyze_if_fit, (e.recording for e in read_examples(data / "esense-activity"))
    )
    totals = PIPELINE.measures_of(activities)
    return [
        *found,
        Row(
            "Head, clenches found in esense-activity, where none was asked for",
            f"{totals['clenches']:.0f}",
        ),
    ]


def turn_errors(
    study: Path, examples: Sequence[Example], fuse: Fusion
) -> tuple[list[float], int, int]:
    """Return angle errors, and missed and false turns, against the turns in the reference yaw."""
    errors, missed, extra = [], 0, 0  # a missed turn counts as one of 0°
    for example in examples:
        recording = example.recording.from_first_sample()
        table = study / "reference" / f"{Path(example.name).stem}.txt"
        true_yaw = -np.degrees(np.unwrap(np.loadtxt(table, skiprows=1)))  # it grows to the right
        for pose in estimate_poses(recording, fuse):
            yaw = np.interp(pose.times_s, recording.streams[0].times_s, true_yaw)
            unmatched = find_turns(pose)
            for true in find_turns(replace(pose, yaw=yaw)):
                during = [t for t in unmatched if t.start_s < true.end_s and t.end_s > true.start_s]
                same = [turn for turn in during if turn.degrees * true.degrees > 0]
                errors.append(abs(sum(turn.degrees for turn in same) - true.degrees))
                unmatched = [turn for turn in unmatched if turn not in same]
                missed += not same
            extra += len(unmatched)
    return errors, missed, extra
