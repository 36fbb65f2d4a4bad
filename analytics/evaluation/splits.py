"""Splits examples into training and test sets.

Recordings are cut before any method sees them, so no window can lie on both sides. `part`,
`activity` and `participant` are LOPO, LOAO and LOSO of Laporte et al. (EarComp 2021).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import groupby, pairwise

import numpy as np

from analytics.evaluation.classes import classes_of, only_classes
from analytics.evaluation.dataset import Example
from analytics.pipelines.labels import labels_at, true_events
from ingest.errors import InputError
from ingest.recording import Recording, Stream

TRAINING_SHARE = 0.8


class Split(StrEnum):
    PARTICIPANT = "participant"  # leave one participant out
    WITHIN = "within"  # train on a participant's earlier data alone, and test on their later
    PART = "part"  # the same, with everyone else's data in training too
    ACTIVITY = "activity"  # leave one activity of one participant out
    STUDY = "study"  # leave one study out, and its people's episodes in the others


@dataclass(frozen=True)
class Fold:
    name: str
    train: list[Example]
    test: list[Example]
    untaught: tuple[str, ...] = ()  # the classes left out of `test`, because `train` lacks them


@dataclass(frozen=True)
class _Piece:
    """A segment of one activity. Where labels mark events, a whole episode and its event kinds."""

    example: Example
    activity: str
    start_s: float
    end_s: float

    def cut_out(self) -> Example:
        return replace(
            self.example, recording=crop(self.example.recording, self.start_s, self.end_s)
        )


def folds(examples: Sequence[Example], split: Split, *, events: bool) -> Iterator[Fold]:
    if split is Split.STUDY:
        yield from _study_folds(examples, events)
        return
    for person in dict.fromkeys(example.participant for example in examples):
        own = [example for example in examples if example.participant == person]
        others = [example for example in examples if example.participant != person]
        if split is Split.PARTICIPANT:
            yield Fold(person, others, own)
            continue
        activities = defaultdict(list)
        for piece in (piece for example in own for piece in _pieces(example, events)):
            activities[piece.activity].append(piece)
        if split is Split.ACTIVITY:
            cut = {name: [piece.cut_out() for piece in each] for name, each in activities.items()}
            for name, test in cut.items():
                rest = [example for other, each in cut.items() if other != name for example in each]
                yield Fold(f"{person}, {name}", others + rest, test)
            continue
        sides = [side for pieces in activities.values() for side in _split_by_time(pieces, events)]
        train, test = (
            [p.cut_out() for later, p in sides if later == side] for side in (False, True)
        )
        yield Fold(person, train if split is Split.WITHIN else others + train, test)


def _study_folds(examples: Sequence[Example], events: bool) -> Iterator[Fold]:
    for study in dict.fromkeys(example.study for example in examples):
        own = [example for example in examples if example.study == study]
        tested = {example.participant for example in own}
        train = [example for example in examples if example.participant not in tested]
        if not train:
            raise InputError(
                f"Everyone in the other studies is also in {study}, so nobody is left to train "
                "on. Use the split `participant`."
            )
        taught, shown = (
            {name for each in side for name in classes_of(each.recording)} for side in (train, own)
        )
        test = [replace(e, recording=only_classes(e.recording, taught, events=events)) for e in own]
        yield Fold(study, train, test if taught & shown else [], tuple(sorted(shown - taught)))


def crop(recording: Recording, start_s: float, end_s: float) -> Recording:
    """Keep the samples from `start_s` until just before `end_s`, timed from the first one."""
    streams = tuple(filter(None, (_crop_stream(s, start_s, end_s) for s in recording.streams)))
    spans = tuple(
        replace(span, start_s=max(span.start_s, start_s), end_s=min(span.end_s, end_s))
        for span in recording.spans
        if span.start_s < end_s and (span.end_s > start_s or span.start_s == start_s)
    )
    return Recording(streams, spans).from_first_sample()


def _crop_stream(stream: Stream, start_s: float, end_s: float) -> Stream | None:
    if stream.stamps_s is None:
        rows = np.ceil((np.array([start_s, end_s]) - stream.start_s) * stream.rate_hz - 1e-6)
        first, end = rows.clip(0, len(stream)).astype(int).tolist()
        stamps_s, first_s = None, stream.start_s + first / stream.rate_hz
    else:
        first, end = np.searchsorted(stream.stamps_s, [start_s, end_s]).tolist()
        stamps_s, first_s = (
            stream.stamps_s[first:end],
            float(stream.stamps_s[min(first, len(stream) - 1)]),
        )
    if end <= first:
        return None
    return replace(stream, samples=stream.samples[first:end], start_s=first_s, stamps_s=stamps_s)


def _pieces(example: Example, events: bool) -> Iterator[_Piece]:
    recording = example.recording
    first_s, last_s = recording.start_s, recording.start_s + recording.duration_s
    if events:
        kinds = " and ".join(sorted({span.label for span in true_events(recording)}))
        yield _Piece(example, kinds or "no events", first_s, last_s)
        return
    ends_s = (end_s for span in recording.spans for end_s in (span.start_s, span.end_s))
    parts = list(pairwise(sorted({first_s, last_s, *(s for s in ends_s if first_s < s < last_s)})))
    labels = labels_at(recording.spans, np.array([(a + b) / 2 for a, b in parts]))
    for label, run in groupby(zip(labels, parts, strict=True), key=lambda pair: pair[0]):
        stretch = [part for _, part in run]
        if label:
            yield _Piece(example, label, stretch[0][0], stretch[-1][1])


def _split_by_time(pieces: list[_Piece], events: bool) -> Iterator[tuple[bool, _Piece]]:
    """Split the pieces at 80% of their total time. Yield (is in the last fifth, piece)."""
    left_s = TRAINING_SHARE * sum(piece.end_s - piece.start_s for piece in pieces)
    for piece in pieces:
        cut_s = min(piece.end_s, piece.start_s + max(0.0, left_s))
        left_s -= piece.end_s - piece.start_s
        for span in true_events(piece.example.recording) if events else ():
            if span.start_s < cut_s < span.end_s:  # an event is never cut in two
                cut_s = span.start_s
        if cut_s > piece.start_s + 1e-6:
            yield False, replace(piece, end_s=cut_s)
        if cut_s < piece.end_s - 1e-6:
            yield True, replace(piece, start_s=cut_s)
