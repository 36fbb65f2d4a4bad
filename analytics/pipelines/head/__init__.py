"""Head pose, turns, leaning forward and jaw clenches, from one ear's IMU or two."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from analytics.pipelines.head import sensor_fusion, turns_and_leaning
from analytics.pipelines.head.jaw_clenches import find_clenches
from analytics.pipelines.head.pose import estimate_poses
from analytics.pipelines.interface import Analysis, Measure, Measures, Pipeline
from ingest.recording import Recording, Span
from ingest.stream_kinds import Kind

MEASURES = (
    Measure("turns", "Turns of the head to the left or right", "count", 0, 2000),
    Measure("turn_degrees", "Mean angle of a turn", "°", turns_and_leaning.MIN_TURN_DEGREES, 180),
    Measure("leaning_s", "Time leaning forward", "s", 0, 86_400),
    Measure("leaning_share", "Share of the time spent leaning forward", "", 0, 1),
    Measure("clenches", "Small twitches of a still earbud, as from the jaw", "count", 0, 500),
)


def analyze(recording: Recording, fuse: sensor_fusion.Fusion) -> Analysis:
    poses = estimate_poses(recording, fuse)
    turns = [turn for pose in poses for turn in turns_and_leaning.find_turns(pose)]
    leaning = [span for pose in poses for span in turns_and_leaning.find_leaning(pose)]
    clenches = [span for pose in poses for span in find_clenches(pose)]
    totals = {
        "turns": len(turns),
        "turned_degrees": sum(abs(turn.degrees) for turn in turns),
        "leaning_s": sum(span.end_s - span.start_s for span in leaning),
        "clenches": len(clenches),
        "tracked_s": sum(len(pose.times_s) for pose in poses) / sensor_fusion.RATE_HZ,
    }
    events: list[Span] = [*(turn.span for turn in turns), *leaning, *clenches]
    return Analysis(_with_means(totals), tuple(sorted(events, key=lambda span: span.start_s)))


def combine(analyses: Sequence[Analysis]) -> Measures:
    names = ("turns", "turned_degrees", "leaning_s", "clenches", "tracked_s")
    totals = {n: float(np.sum([each.measures[n] or 0 for each in analyses])) for n in names}
    return {measure.name: _with_means(totals)[measure.name] for measure in MEASURES}


def _with_means(totals: dict[str, float]) -> Measures:
    return {
        **totals,
        "turn_degrees": totals["turned_degrees"] / totals["turns"] if totals["turns"] else None,
        "leaning_share": totals["leaning_s"] / totals["tracked_s"],
    }


PIPELINE = Pipeline(
    name="head",
    version=1,
    inputs=frozenset({Kind.ACC, Kind.GYRO}),
    measures=MEASURES,
    methods={name: partial(analyze, fuse=fuse) for name, fuse in sensor_fusion.FUSIONS.items()},
    combine=combine,
)
