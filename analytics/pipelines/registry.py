"""Every pipeline, by name."""

from analytics.pipelines import activity, gestures, head, heart, respiration, steps
from analytics.pipelines.interface import Measure, Pipeline
from ingest.errors import InputError, quoted

PIPELINES: dict[str, Pipeline] = {
    family.PIPELINE.name: family.PIPELINE
    for family in (steps, activity, gestures, respiration, heart, head)
}
MEASURES = {
    f"{pipeline.name}.{measure.name}": (pipeline, measure)
    for pipeline in PIPELINES.values()
    for measure in pipeline.measures
}


def find_pipeline(name: str) -> Pipeline:
    """Return the pipeline of this name, such as `steps`. The error for another lists them all."""
    if name not in PIPELINES:
        raise InputError(f"There is no pipeline {quoted(name)}. Use: {', '.join(PIPELINES)}.")
    return PIPELINES[name]


def find_measure(name: str) -> tuple[Pipeline, Measure]:
    if name not in MEASURES:
        raise InputError(f"There is no measure {quoted(name)}. Use: {', '.join(MEASURES)}.")
    return MEASURES[name]
