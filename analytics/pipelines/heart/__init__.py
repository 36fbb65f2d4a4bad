"""Heart sounds (S1 and S2) and heart rate, from audio in a sealed ear."""

from analytics.pipelines.heart import cycle_tracking, earace, measures
from analytics.pipelines.interface import Pipeline
from ingest.stream_kinds import Kind

PIPELINE = Pipeline(
    name="heart",
    version=1,
    inputs=frozenset({Kind.AUDIO}),
    measures=measures.MEASURES,
    methods={"cycles": cycle_tracking.analyze, "earace": earace.analyze},
    combine=measures.combine,
    scored_by="events",
    within_s=0.1,
)
