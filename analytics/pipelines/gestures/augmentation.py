"""Training windows and their labels for the default learner, with data augmentation.

People record one gesture many times, with pauses. So the gestures are also spliced together in
random order, and every window is made faster or slower, and larger or smaller.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analytics.learning.classifiers import ClassIndices
from analytics.pipelines.gestures.gravity_alignment import (
    RATE_HZ,
    AlignedMotion,
    HeadMotion,
    align_to_gravity,
    read_motion,
)
from analytics.pipelines.gestures.motion_features import smoothed, windows
from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.labels import is_class, true_events
from ingest.recording import Recording, Span

MIDDLE, EDGE = 0.12, 0.25  # distances from a gesture's middle, in its lengths; between is unused
WINDOWS = 4000  # of gestures as recorded, which bounds the time to train
PACE_SPREAD, SIZE_SPREAD = 0.15, 0.35  # of the logarithm
STILL_SIZE = 0.05
MAX_GESTURE_S = 10.0


@dataclass(frozen=True, eq=False)
class LabelledMotion:
    """A recording's motion, its marked gestures, and the spans to leave out of training."""

    worn: HeadMotion
    events: list[Span]
    left_out: list[Span]


@dataclass(frozen=True, eq=False)
class _Segment:
    """Unbroken motion. Its spans count from its first sample."""

    motion: AlignedMotion
    events: list[Span]
    left_out: list[Span]


def read_labelled(recordings: Sequence[Recording]) -> list[LabelledMotion]:
    """Read each usable recording's motion and gestures. One with none trains the null class."""
    labelled, reason = [], f"no span of up to {MAX_GESTURE_S:g} s marks a gesture in the motion"
    for recording in recordings:
        try:
            motion = read_motion(recording)
        except UnfitInput as unfit:
            reason = str(unfit)
            continue
        marked = true_events(recording)
        events = [
            event
            for event in marked
            if 2 / RATE_HZ <= event.end_s - event.start_s <= MAX_GESTURE_S
            and any(0 <= _middle_s(event) - s.start_s < s.duration_s for s in motion.stretches)
        ]
        left_out = [span for span in recording.spans if not is_class(span.label)]
        labelled.append(
            LabelledMotion(motion, events, [*left_out, *set(marked).difference(events)])
        )
    if not any(each.events for each in labelled):
        raise UnfitInput(f"there is nothing to learn from: {reason}")
    return labelled


def augmented_windows(
    labelled: Sequence[LabelledMotion], classes: Sequence[str], axis: int, width_s: float
) -> tuple[AlignedMotion, ClassIndices]:
    """Return augmented training windows and the class of each. The null class is the last."""
    rng = np.random.default_rng(0)
    segments = [
        _Segment(
            align_to_gravity(stretch, axis),
            _relative_spans(each.events, stretch.start_s, stretch.duration_s),
            _relative_spans(each.left_out, stretch.start_s, stretch.duration_s),
        )
        for each in labelled
        for stretch in each.worn.stretches
    ]
    repeats = int(np.clip(WINDOWS // sum(len(each.events) for each in labelled), 1, 12))
    spliced = [_splice_gestures(rng, segments) for _ in range(repeats)]
    drawn = [_sample_windows(rng, segment, classes, width_s, repeats) for segment in segments]
    drawn += [_sample_windows(rng, segment, classes, width_s, 1) for segment in spliced]
    samples, targets = (np.concatenate(part) for part in zip(*drawn, strict=True))
    count = len(targets) // 12 + 1
    picked = samples[rng.integers(len(samples), size=count)]
    still = picked * rng.uniform(0, STILL_SIZE, (count, 1, 1))
    noise = _surrogate(rng, spliced[0].motion, width_s, 2 * count)
    nulls = np.full(3 * count, len(classes))
    return np.concatenate([samples, still, noise]), np.concatenate([targets, nulls])


def _sample_windows(
    rng: np.random.Generator,
    segment: _Segment,
    classes: Sequence[str],
    width_s: float,
    repeats: int,
) -> tuple[AlignedMotion, ClassIndices]:
    duration_s = len(segment.motion) / RATE_HZ
    events = [e for e in segment.events if 0 <= _middle_s(e) < duration_s] * repeats
    middles_s = [
        _middle_s(e) + rng.uniform(-MIDDLE, MIDDLE) * (e.end_s - e.start_s) for e in events
    ]
    count = min(round(2 * repeats * duration_s / width_s), 3 * len(events) + WINDOWS // 8)
    nulls_s = rng.uniform(0, duration_s, count)
    for spans, reach in ((segment.events, EDGE), (segment.left_out, 0.5)):
        for span in spans:
            far = np.abs(nulls_s - _middle_s(span)) > reach * (span.end_s - span.start_s)
            nulls_s = nulls_s[far]
    centres_s = np.concatenate([middles_s, nulls_s])
    widths_s = width_s * rng.lognormal(0, PACE_SPREAD, len(centres_s))
    samples = windows(smoothed(segment.motion, width_s), centres_s, widths_s)
    sizes = rng.lognormal(0, SIZE_SPREAD, (len(samples), 1, 2))[..., [0, 1, 0, 1, 0, 0]]
    targets = [classes.index(event.label) for event in events] + [len(classes)] * len(nulls_s)
    return samples * sizes, np.array(targets, np.intp)


def _splice_gestures(rng: np.random.Generator, segments: Sequence[_Segment]) -> _Segment:
    pieces = [
        (segment.motion[max(0, round(e.start_s * RATE_HZ)) : round(e.end_s * RATE_HZ) + 1], e.label)
        for segment in segments
        for e in segment.events
        if 0 <= _middle_s(e) < len(segment.motion) / RATE_HZ
    ]
    pieces = [pieces[number] for number in rng.permutation(len(pieces))]
    edges_s = np.cumsum([0, *(len(motion) for motion, _ in pieces)]) / RATE_HZ
    events = [Span(edges_s[n], edges_s[n + 1], label) for n, (_, label) in enumerate(pieces)]
    return _Segment(np.concatenate([motion for motion, _ in pieces]), events, [])


def _surrogate(
    rng: np.random.Generator, motion: AlignedMotion, width_s: float, count: int
) -> AlignedMotion:
    """Make phase-randomized windows as strong as gestures, since rest alone is too easy a null."""
    spectrum = np.fft.fft(motion, axis=0)
    noise = np.fft.ifft(spectrum * np.exp(2j * np.pi * rng.random(spectrum.shape)), axis=0)
    noise[:, :2] = np.sqrt(2) * noise[:, :2].real
    centres_s = rng.uniform(0, len(noise) / RATE_HZ, count)
    cut = windows(smoothed(noise, width_s), centres_s, width_s * rng.lognormal(0, 0.5, count))
    return cut * rng.lognormal(0, 2 * SIZE_SPREAD, (count, 1, 4))[..., [0, 1, 2, 3, 0, 2]]


def _relative_spans(spans: Sequence[Span], start_s: float, duration_s: float) -> list[Span]:
    moved = (Span(span.start_s - start_s, span.end_s - start_s, span.label) for span in spans)
    return [span for span in moved if span.end_s > 0 and span.start_s < duration_s]


def _middle_s(span: Span) -> float:
    return (span.start_s + span.end_s) / 2
