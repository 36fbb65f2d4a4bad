"""The default: tracks breathing as a time-frequency ridge, from 3 to 45 breaths a minute.

Breathing tilts the head a little, to and fro. Motion is cut out, each rate is compared with the
rates around it over a few of its own cycles, and the best path through them is measured wherever
it stands out for long enough. No published method is copied here.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from analytics.pipelines import resampling
from analytics.pipelines.interface import Analysis, UnfitInput
from analytics.pipelines.respiration import wavelets
from analytics.pipelines.respiration.events import (
    BREATH,
    MEASURED,
    MOTION,
    Flags,
    in_order,
    runs,
    span_of,
)
from analytics.pipelines.respiration.motion_rejection import find_motion, still_speeds
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

MIN_PER_MINUTE = 2.5  # a little beyond 3 to 45, since breaths vary
MAX_PER_MINUTE = 50.0
MIN_RATE_HZ = 5.0
WORKING_RATE_HZ = 10.0
BRIDGED_S = 1.0
MIN_DURATION_S = 15.0
MAX_SEGMENT_S = 600.0  # bounds memory, and lets the axes follow the posture
GYRO_COVERAGE = 0.8  # of the accelerometer's time, or the gyroscope is left out
MIN_BREATHS = 3.5  # in one rhythm
MIN_EVIDENCE = 5.5  # the logarithm of contrast times the root of the number of breaths
MIN_SHARE = 0.2  # of the still time: hours of noise hold some rhythm by chance


@dataclass(frozen=True, eq=False)
class _BreathingRun:
    """A run of breathing that was tracked without a break, with a value for each still frame."""

    rates_hz: Floats
    contrasts: Floats
    events: list[Span]

    @property
    def breaths(self) -> float:
        return float(self.rates_hz.sum() / wavelets.FRAME_HZ)

    @property
    def is_clear(self) -> bool:
        """Whether it counts as breathing: a few cycles must stand out far, many only a little."""
        return (
            MIN_PER_MINUTE <= 60 * self.rates_hz.mean() <= MAX_PER_MINUTE
            and self.breaths >= MIN_BREATHS
            and np.log(self.contrasts).mean() * math.sqrt(self.breaths) >= MIN_EVIDENCE
        )


def analyze(recording: Recording) -> Analysis:
    rhythms: list[_BreathingRun] = []
    events: list[Span] = []
    still_s = whole_s = 0.0
    for piece in _pieces(recording):
        moving = find_motion(piece)
        events += [span_of(rows, piece.start_s, piece.rate_hz, MOTION) for rows in runs(moving)]
        whole_s += piece.duration_s
        if (calm_s := float((~moving).sum()) / piece.rate_hz) >= MIN_DURATION_S:
            still_s += calm_s
            rhythms += [rhythm for rhythm in _breathing_runs(piece, moving) if rhythm.is_clear]
    if not still_s:
        raise UnfitInput(
            f"too much motion: breathing shows only in {MIN_DURATION_S:g} s or more "
            "of keeping still"
        )
    share = min(1.0, sum(len(rhythm.rates_hz) for rhythm in rhythms) / wavelets.FRAME_HZ / still_s)
    if share < MIN_SHARE:
        raise UnfitInput(_refusal_reason(still_s, whole_s))
    rates_hz = np.concatenate([rhythm.rates_hz for rhythm in rhythms])
    contrasts = np.concatenate([rhythm.contrasts for rhythm in rhythms])
    return Analysis(
        {
            "breaths_per_minute": float(60 * rates_hz.mean()),
            "confidence": float(share * np.mean(1 - wavelets.PEAK / contrasts)),
        },
        in_order(events + [event for rhythm in rhythms for event in rhythm.events]),
    )


def _pieces(recording: Recording) -> Iterator[resampling.Stretch]:
    for stretch in _stretches(recording):
        start_s = stretch.start_s
        count = math.ceil(stretch.duration_s / MAX_SEGMENT_S)
        for values in np.array_split(stretch.values, count):
            yield resampling.Stretch(start_s, stretch.rate_hz, values)
            start_s += len(values) / stretch.rate_hz


def _stretches(recording: Recording) -> list[resampling.Stretch]:
    acc = resampling.require_stream(recording, Kind.ACC, MIN_RATE_HZ)
    settings = {"rate_hz": WORKING_RATE_HZ, "shortest_s": MIN_DURATION_S, "bridged_s": BRIDGED_S}
    alone = list(resampling.motion_stretches(acc, **settings))
    if not alone:
        raise UnfitInput(f"too short: breathing needs {MIN_DURATION_S:g} s or more without a gap")
    if (gyro := resampling.optional_stream(recording, Kind.GYRO, MIN_RATE_HZ)) is None:
        return alone
    both = list(resampling.motion_stretches(acc, gyro, **settings))
    both_s, alone_s = (sum(stretch.duration_s for stretch in each) for each in (both, alone))
    return both if both_s >= GYRO_COVERAGE * alone_s else alone


def _breathing_runs(piece: resampling.Stretch, moving: Flags) -> Iterator[_BreathingRun]:
    found = wavelets.compute_scalogram(still_speeds(piece, moving), piece.rate_hz)
    contrast = found.contrast
    path = wavelets.track_ridge(contrast)
    ridge = path, np.arange(len(path))
    rates_hz, contrasts = wavelets.rates_along(found, path), contrast[ridge]
    waves, by_axis = found.waves[ridge], found.contrasts[ridge]
    still = ~moving[:: round(piece.rate_hz / wavelets.FRAME_HZ)]
    for run in runs(contrasts >= wavelets.PEAK):
        kept = np.zeros(len(path), bool)
        kept[run] = still[run]
        if kept.sum() < MIN_DURATION_S / 2 * wavelets.FRAME_HZ:
            continue
        wave = waves[:, by_axis[kept].mean(axis=0).argmax()]
        events = []
        for rows in runs(kept):
            events.append(span_of(rows, piece.start_s, wavelets.FRAME_HZ, MEASURED))
            events += _breaths(wave[rows], events[-1].start_s)
        yield _BreathingRun(rates_hz[kept], contrasts[kept], events)


def _breaths(wave: wavelets.Coefficients, start_s: float) -> list[Span]:
    """Return a span for each whole cycle. Inhaling cannot be told from exhaling."""
    # The wave is of a speed, so the movement reverses a quarter of a cycle after its crest.
    cycles = np.maximum.accumulate(np.unwrap(np.angle(wave))) / (2 * np.pi) - 0.25
    whole = np.arange(math.ceil(cycles[0]), math.floor(cycles[-1]) + 1)
    at_s = np.interp(whole, cycles, start_s + np.arange(len(wave)) / wavelets.FRAME_HZ).tolist()
    return [Span(first_s, last_s, BREATH) for first_s, last_s in pairwise(at_s)]


def _refusal_reason(still_s: float, whole_s: float) -> str:
    if still_s < whole_s / 2:
        return f"too much motion: no breathing shows in the {still_s:.0f} s of keeping still"
    reason = "no breathing stands out from noise and drift: the sensor may not be worn"
    if (slowest := 60 * MIN_BREATHS / still_s) > MIN_PER_MINUTE:
        return (
            f"{reason}, or {still_s:.0f} s of keeping still is too short for the rate"
            f" (it cannot show fewer than {slowest:.1f} breaths a minute)"
        )
    return f"{reason}, or the head may be restless"
