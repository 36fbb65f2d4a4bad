"""Puts the labels of several studies into one set of classes, as `windows()` names them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from analytics.pipelines.labels import is_class
from ingest.common_labels.mapping import ensure_common_labels, label_parents
from ingest.common_labels.vocabulary import lineage
from ingest.recording import Recording
from ingest.windows.labelling import INVALID, OTHER_CLASS, Labeller
from ingest.windows.options import WindowOptions

UNLABELLED = "unlabelled"  # the class of windows that were kept without a label
_LEFT_OUT = "ignored"  # `is_class` refuses it, so learners and scores skip its time


def with_classes(recording: Recording, options: WindowOptions, *, events: bool) -> Recording:
    """Label each span with its class: its common label, or the one of `classes` above that."""
    recording, labeller = ensure_common_labels(recording), Labeller(options)
    names: dict[tuple[str, str], str | None] = {}
    for key, span in {(span.label, span.common): span for span in recording.spans}.items():
        alone = replace(recording, spans=(replace(span, start_s=0.0, end_s=1.0),))
        codes = labeller.timeline(alone).codes.tolist()
        known = {code: name for name, code in labeller.codes.items()}
        known |= {INVALID: span.label} | ({} if events else {OTHER_CLASS: _LEFT_OUT})
        names[key] = next((known[code] for code in codes if code in known), None)
    spans = (replace(s, label=name) for s in recording.spans if (name := names[s.label, s.common]))
    return replace(recording, spans=tuple(spans))


def own_spellings(recordings: Iterable[Recording]) -> dict[str, str]:
    """Map each class that all the recordings call by one label to that label."""
    labels = defaultdict(set)
    for recording in recordings:
        classed = with_classes(recording, WindowOptions(), events=False)
        for own, span in zip(recording.spans, classed.spans, strict=True):
            labels[span.label].add(own.label)
    return {name: min(own) for name, own in labels.items() if len(own) == 1}


def respelled(recording: Recording, spellings: Mapping[str, str]) -> Recording:
    spans = (replace(s, label=spellings.get(s.label, s.label)) for s in recording.spans)
    return replace(recording, spans=tuple(spans))


def only_classes(recording: Recording, classes: Collection[str], *, events: bool) -> Recording:
    """Leave out the time of other classes. Other events stay, as time without an event."""
    spans = (
        span
        if span.label in classes or not is_class(span.label)
        else replace(span, label=_LEFT_OUT)
        for span in recording.spans
        if span.label in classes or not (events and is_class(span.label))
    )
    return replace(recording, spans=tuple(spans))


def classes_of(recording: Recording) -> list[str]:
    return sorted({span.label for span in recording.spans if is_class(span.label)})


def untaught_note(study: str, classes: Sequence[str]) -> str:
    return f"Not scored in {study}, as no training data has them: {', '.join(classes)}."


def roll_up_hints(recordings: Iterable[Recording], classes: Sequence[str], how: str) -> list[str]:
    """Point out classes that lie under another class, which no classifier can tell apart."""
    parents: Mapping[str, str] = {
        name: parent
        for each in recordings
        for name, parent in label_parents(ensure_common_labels(each)).items()
    }
    return [
        f"{name} is a kind of {above}, and both are classes here. To count it as {above}, "
        f"list {above} but not {name} in {how}."
        for name in classes
        for above in lineage(name, parents)[1:]
        if above in classes
    ]
