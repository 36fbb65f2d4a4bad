"""Compares what a pipeline found with a recording's labels."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from analytics.pipelines.labels import is_class, labels_at, true_events
from ingest.recording import Recording, Span

NO_LABEL = ""  # no label: a missed event, a false one, or a moment left unclassified
MOMENT_S = 0.5

Confusion = Counter[tuple[str, str]]  # by true label, then found label


def compare_moments(recording: Recording, found: Sequence[Span]) -> Confusion:
    """Compare true and found labels at every half second that has samples and a true label."""
    times_s = recording.start_s + np.arange(MOMENT_S / 2, recording.duration_s, MOMENT_S)
    sampled = np.zeros(len(times_s), bool)
    for stream in recording.streams:
        for run in stream.runs():
            first_s, last_s = (
                (stream.start_s, stream.end_s)
                if stream.stamps_s is None
                else stream.stamps_s[[run.start, run.stop - 1]]
            )
            sampled[slice(*np.searchsorted(times_s, [first_s, last_s]))] = True
    pairs = zip(
        labels_at(recording.spans, times_s[sampled]),
        labels_at(found, times_s[sampled]),
        strict=True,
    )
    return Counter(pair for pair in pairs if pair[0])


def compare_events(
    recording: Recording, found: Sequence[Span], within_s: float | None = None
) -> Confusion:
    """Match found events to true ones, and count them in a confusion matrix.

    An event is right if its label matches and its midpoint is in a true span not yet matched. One
    that is found in a span marked as no class, such as a cut, is false like any other. With
    `within_s`, a true span reaches that far from its own midpoint.
    """
    unmatched, confusion = true_events(recording), Confusion()
    if within_s is not None:
        middles = (((span.start_s + span.end_s) / 2, span.label) for span in unmatched)
        unmatched = [Span(at_s - within_s, at_s + within_s, label) for at_s, label in middles]
    wrong = []
    for event in sorted(found, key=lambda span: span.start_s):
        if match := _span_at_midpoint(
            event, [span for span in unmatched if span.label == event.label]
        ):
            unmatched.remove(match)
            confusion[match.label, event.label] += 1
        elif is_class(event.label):
            wrong.append(event)
    for event in wrong:
        if match := _span_at_midpoint(event, unmatched):
            unmatched.remove(match)
        confusion[match.label if match else NO_LABEL, event.label] += 1
    confusion.update((span.label, NO_LABEL) for span in unmatched)
    return confusion


def accuracy(confusion: Confusion) -> float:
    return _correct_count(confusion) / max(1, confusion.total())


def balanced_accuracy(confusion: Confusion) -> float:
    """Return the mean of each true label's recall."""
    totals: Counter[str] = Counter()
    for (true, _), count in confusion.items():
        totals[true] += count
    recalls = [
        confusion[label, label] / total for label, total in totals.items() if label and total
    ]
    return sum(recalls) / max(1, len(recalls))


def precision_recall_f1(confusion: Confusion) -> tuple[float, float, float]:
    true, found = (sum(n for pair, n in confusion.items() if pair[side]) for side in (0, 1))
    right = _correct_count(confusion)
    return right / max(1, found), right / max(1, true), 2 * right / max(1, true + found)


def _correct_count(confusion: Confusion) -> int:
    return sum(count for (true, found), count in confusion.items() if true == found != NO_LABEL)


def _span_at_midpoint(event: Span, spans: Sequence[Span]) -> Span | None:
    middle_s = (event.start_s + event.end_s) / 2
    return next((span for span in spans if span.start_s <= middle_s <= span.end_s), None)
