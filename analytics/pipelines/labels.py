"""Reads a recording's labelled spans as classes and events, for training and scoring."""

from collections.abc import Sequence

import numpy as np

from ingest.common_labels.vocabulary import is_class as is_class
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats


def labels_at(spans: Sequence[Span], times_s: Floats) -> list[str]:
    """Return the label of the shortest span around each time. Blank if none, or not a class."""
    labels = np.full(len(times_s), "", object)
    for span in sorted(spans, key=lambda span: span.start_s - span.end_s):
        inside = (span.start_s <= times_s) & (times_s <= span.end_s)
        labels[inside] = span.label if is_class(span.label) else ""
    return list(labels)


def true_events(recording: Recording) -> list[Span]:
    """Return the spans that mark single events. Whole-episode spans count only if no others do."""
    spans = [span for span in recording.spans if is_class(span.label)]
    parts = [s for s in spans if s.end_s - s.start_s < 0.99 * recording.duration_s]
    return sorted(parts or spans, key=lambda span: span.start_s)
