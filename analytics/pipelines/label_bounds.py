"""The range of a measure in adults during a common label. docs/queries.md names the sources.

Bounds set the noise, so they come from the literature and never from a study's data. A label that
is not here takes its parent's bounds, or else the measure's own.
"""

from collections.abc import Iterable

LABEL_BOUNDS: dict[str, dict[str, tuple[float, float]]] = {
    "steps.cadence_spm": {"walking": (80, 140), "running": (135, 205)},
    "respiration.breaths_per_minute": {"still": (6, 26), "sleeping": (9, 23)},
    "heart.heart_rate_bpm": {"still": (40, 120)},
}


def bounds_during(measure: str, lineage: Iterable[str]) -> tuple[float, float] | None:
    """Return the bounds for the first of these labels that has any."""
    known = LABEL_BOUNDS.get(measure, {})
    return next((known[label] for label in lineage if label in known), None)
