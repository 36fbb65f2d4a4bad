"""Computes an episode's and a participant's measures from the gestures found."""

from collections.abc import Iterable, Sequence

from analytics.pipelines.interface import Analysis, Measure, Measures
from ingest.recording import Span

MEASURES = (
    Measure("gestures", "Gestures found", "count", 0, 2000),
    Measure("gestures_per_minute", "Gestures in a minute of usable signal", "1/min", 0, 120),
)


def count_gestures(events: Iterable[Span], searched_s: float) -> Analysis:
    ordered = tuple(sorted(events, key=lambda span: span.start_s))
    return Analysis({**_measures(len(ordered), searched_s), "searched_s": searched_s}, ordered)


def combine(analyses: Sequence[Analysis]) -> Measures:
    count, searched_s = (
        sum(each.measures[name] or 0 for each in analyses) for name in ("gestures", "searched_s")
    )
    return _measures(count, searched_s)


def _measures(count: float, searched_s: float) -> Measures:
    rate = 60 * count / searched_s if searched_s else None
    return {"gestures": count, "gestures_per_minute": rate}
