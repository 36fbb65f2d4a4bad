"""Heart sounds (S1 and S2) and heart rate, from audio in a sealed ear."""

from analytics.pipelines.heart import beats, cycles, earace
from analytics.pipelines.interface import Pipeline
from ingest.recording import Kind

PIPELINE = Pipeline(
    name="heart",
    version=1,
    inputs=frozenset({Kind.AUDIO}),
    measures=beats.MEASURES,
    methods={"cycles": cycles.analyze, "earace": earace.analyze},
    combine=beats.combine,
    scored_by="events",
    within_s=0.1,
)
