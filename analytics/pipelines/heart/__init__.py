"""The two sounds of each heartbeat in audio from a sealed ear, and the rhythm that they give."""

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
