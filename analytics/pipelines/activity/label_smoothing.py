"""Turns a prediction for each window into labelled spans, and the time in each activity."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from analytics.pipelines.interface import Analysis, Measure, Measures
from ingest.recording import Span
from ingest.sample_rates import Floats

DAY_S = 86_400.0
MEASURES = (
    Measure("still_s", "Time without moving the body", "s", 0, DAY_S),
    Measure("walking_s", "Time walking", "s", 0, DAY_S),
    Measure("running_s", "Time running", "s", 0, DAY_S),
    Measure("labelled_s", "Time given any activity", "s", 0, DAY_S),
    Measure("active_share", "Share of the labelled time spent walking or running", "", 0, 1),
)
_TIMES = ("still_s", "walking_s", "running_s", "labelled_s")


def viterbi_path(shares: Floats, switch_cost: float) -> list[int]:
    """Find each window's likeliest class, when a change of class costs `switch_cost` (Viterbi)."""
    evidence = np.log(shares + 0.01)  # the floor keeps one sure window from forcing a change
    best, stays = evidence[0], np.arange(shares.shape[1])
    came_from = np.zeros(shares.shape, np.intp)
    for at in range(1, len(shares)):
        switched = best.max() - switch_cost
        came_from[at] = np.where(best >= switched, stays, best.argmax())
        best = np.maximum(best, switched) + evidence[at]
    path = [int(best.argmax())]
    for step in came_from[:0:-1]:
        path.append(int(step[path[-1]]))
    return path[::-1]


def spans_of(labels: Sequence[str], centres_s: Floats, start_s: float, end_s: float) -> list[Span]:
    """Merge window labels into spans. Each moment takes its nearest window's; blanks give none."""
    edges_s = [start_s, *((centres_s[1:] + centres_s[:-1]) / 2).tolist(), end_s]
    changes = [at for at in range(1, len(labels)) if labels[at] != labels[at - 1]]
    return [
        Span(edges_s[first], edges_s[end], labels[first])
        for first, end in pairwise([0, *changes, len(labels)])
        if labels[first]
    ]


def analysis_of(spans: Iterable[Span], classes: Iterable[str]) -> Analysis:
    """Total the time in each activity. One that is not among `classes` gets None, not zero."""
    events = tuple(sorted(spans, key=lambda span: span.start_s))
    times_s: dict[str, float] = defaultdict(float, {_measure_name(each): 0.0 for each in classes})
    for span in events:
        for name in (_measure_name(span.label), "labelled_s"):
            times_s[name] += float(span.end_s - span.start_s)
    return Analysis(_with_active_share({**dict.fromkeys(_TIMES), **times_s}), events)


def combine(analyses: Sequence[Analysis]) -> Measures:
    totals_s: dict[str, float | None] = {}
    for name in _TIMES:
        known = [value for each in analyses if (value := each.measures[name]) is not None]
        totals_s[name] = sum(known) if known else None
    return _with_active_share(totals_s)


def _with_active_share(times_s: Measures) -> Measures:
    active_s = [
        value for name in ("walking_s", "running_s") if (value := times_s[name]) is not None
    ]
    whole_s = times_s["labelled_s"]
    share = min(1.0, sum(active_s) / whole_s) if active_s and whole_s else None
    return {**times_s, "active_share": share}


def _measure_name(label: str) -> str:
    name = re.sub(r"\W+", "_", label.casefold()).strip("_") + "_s"
    return "class_labelled_s" if name == "labelled_s" else name
