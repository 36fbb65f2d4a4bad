"""Computes an episode's and a participant's measures from the heart sounds found."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from analytics.pipelines.interface import Analysis, Measure, Measures, UnfitInput
from ingest.recording import Span

S1, S2 = "S1", "S2"
MEASURES = (
    Measure("heart_rate_bpm", "Mean heart rate", "1/min", 35, 150),
    Measure("systole_ms", "Mean time from the first heart sound to the second", "ms", 150, 500),
    Measure("diastole_ms", "Mean time from the second sound to the next first", "ms", 150, 1400),
    Measure("sdnn_ms", "Standard deviation of the time between beats", "ms", 0, 250),
)
MIN_BEATS = 3
_HALF_LENGTHS_S = {S1: 0.06, S2: 0.045}
_BEAT_RANGE = (0.6, 1.5)  # times the median nearby. Outside it, a sound is missed or false

Sound = tuple[float, str]  # its time, and which of the two it is


def analysis_of(runs: Sequence[Sequence[Sound]]) -> Analysis:
    """Compute heart rate and intervals from runs of sounds. No beat spans two runs."""
    systoles_s, periods_s = [], []
    for run in runs:
        for (first_s, one), (second_s, two), (next_s, three) in zip(
            run, run[1:], run[2:], strict=False
        ):
            if (one, two, three) == (S1, S2, S1):
                systoles_s.append(second_s - first_s)
                periods_s.append(next_s - first_s)
    if len(periods_s) < MIN_BEATS:
        raise UnfitInput("no steady heartbeat with two sounds can be heard. Check the ear's seal")
    shares = np.array(periods_s) / ndimage.median_filter(np.array(periods_s), 11)
    usual = (shares > _BEAT_RANGE[0]) & (shares < _BEAT_RANGE[1])
    if usual.sum() < MIN_BEATS:
        raise UnfitInput("the beats are too uneven to be measured")
    periods_ms, systoles_ms = (1000 * np.array(each)[usual] for each in (periods_s, systoles_s))
    measures = {
        "heart_rate_bpm": 60_000 / periods_ms.mean(),
        "systole_ms": systoles_ms.mean(),
        "diastole_ms": periods_ms.mean() - systoles_ms.mean(),
        "sdnn_ms": periods_ms.std(ddof=1),
        "beats": usual.sum(),
    }
    events = (
        Span(max(0.0, at_s - _HALF_LENGTHS_S[name]), at_s + _HALF_LENGTHS_S[name], name)
        for run in runs
        for at_s, name in run
    )
    return Analysis({name: float(value) for name, value in measures.items()}, tuple(events))


def label_by_spacing(times_s: Sequence[float]) -> list[Sound]:
    """Label each sound S1 or S2, given that a systole is shorter than the diastole before it."""
    gaps_s = [later - earlier for earlier, later in pairwise(times_s)]
    if len(gaps_s) < 2:
        return []
    around = zip([gaps_s[1], *gaps_s], [*gaps_s, gaps_s[-2]], strict=True)
    return [(at_s, S1 if b > a else S2) for at_s, (b, a) in zip(times_s, around, strict=True)]


def combine(analyses: Sequence[Analysis]) -> Measures:
    """Average the episodes' measures, weighted by their numbers of beats."""
    weights = [each.measures["beats"] or 0 for each in analyses]
    return {
        m.name: float(
            np.average([each.measures[m.name] or 0 for each in analyses], weights=weights)
        )
        for m in MEASURES
    }
