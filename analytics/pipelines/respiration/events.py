"""The events that every method of respiration reports."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ingest.recording import Span

MEASURED = "measured"
MOTION = "motion"
BREATH = "breath"

Flags = NDArray[np.bool_]


def runs(flags: Flags) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(first, end) for first, end in edges.reshape(-1, 2).tolist()]


def span_of(rows: slice, start_s: float, rate_hz: float, label: str) -> Span:
    return Span(start_s + rows.start / rate_hz, start_s + (rows.stop - 1) / rate_hz, label)


def in_order(events: Iterable[Span]) -> tuple[Span, ...]:
    return tuple(sorted(events, key=lambda event: event.start_s))


def measured_s(events: Iterable[Span]) -> float:
    return sum(event.end_s - event.start_s for event in events if event.label == MEASURED)
