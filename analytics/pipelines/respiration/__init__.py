"""The rate of breathing, from the small movement that each breath gives the head."""

from collections.abc import Sequence

import numpy as np

from analytics.pipelines.interface import Analysis, Measure, Measures, Pipeline
from analytics.pipelines.respiration import ridge_tracking, spectral_peak
from analytics.pipelines.respiration.events import measured_s
from ingest.stream_kinds import Kind

MEASURES = (
    Measure(
        "breaths_per_minute",
        "Mean rate of breathing while still",
        "1/min",
        ridge_tracking.MIN_PER_MINUTE,
        ridge_tracking.MAX_PER_MINUTE,
    ),
    Measure("confidence", "How clearly and how much of the time breathing showed", "", 0, 1),
)


def combine(analyses: Sequence[Analysis]) -> Measures:
    """Average the episodes' measures, weighted by how long each was measured."""

    def mean(name: str) -> float | None:
        known = [
            (value, measured_s(analysis.events))
            for analysis in analyses
            if (value := analysis.measures[name]) is not None
        ]
        if not known:
            return None
        values, weights = zip(*known, strict=True)
        return float(np.average(values, weights=weights))

    return {measure.name: mean(measure.name) for measure in MEASURES}


PIPELINE = Pipeline(
    name="respiration",
    version=1,
    inputs=frozenset({Kind.ACC}),
    optional=frozenset({Kind.GYRO}),
    measures=MEASURES,
    methods={
        "ridge": ridge_tracking.analyze,
        "acc": spectral_peak.from_acc,
        "gyro": spectral_peak.from_gyro,
    },
    combine=combine,
    scored_by="measures",
)
