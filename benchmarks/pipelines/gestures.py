"""Benchmarks head gestures in uncut recordings, one session left out, and simulated face ones."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from analytics.evaluation.dataset import read_examples
from analytics.evaluation.metrics import Confusion, compare_events, precision_recall_f1
from analytics.pipelines.gestures import PIPELINE
from analytics.pipelines.labels import true_events
from analytics.simulation.gestures import FACE_GESTURES, simulate_face_gestures
from benchmarks.pipelines.result_row import Row
from ingest.recording import Recording, Span, Stream
from ingest.stream_kinds import Kind

AIM = 0.90
RATE_HZ = 50.0


def rows(data: Path) -> list[Row]:
    taps = [name for name in FACE_GESTURES if name.startswith("tap")]
    return [
        *_boxing_rows(data),
        _nods_and_shakes_row(data),
        _face_row("oesense", "4 face taps", taps),
        _face_row("earace", "8 taps and slides among other sounds", [*FACE_GESTURES, ""]),
    ]


def _boxing_rows(data: Path) -> list[Row]:
    sessions: dict[str, list[Recording]] = {}
    for example in read_examples(data / "openearable-gestures"):
        sessions.setdefault(example.participant, []).append(example.recording.from_first_sample())
    rng = np.random.default_rng(0)
    trials: dict[str, Callable[[list[Recording]], list[Recording]]] = {
        "uncut": lambda own: own,
        "turned to random angles": lambda own: [_rotated(rng, each) for each in own],
        "spliced in random order without pauses": lambda own: [_spliced(rng, own)],
    }
    confusions = {name: Confusion() for name in trials}
    for left_out, own in sessions.items():
        model = PIPELINE.train(r for name in sessions if name != left_out for r in sessions[name])
        for name, change in trials.items():
            for each in change(own):
                confusions[name] += compare_events(each, PIPELINE.analyze(each, model=model).events)
    uncut = confusions.pop("uncut")
    f1 = precision_recall_f1(uncut)[2]
    everything = [each for own in sessions.values() for each in own]
    return [
        Row(
            "Gestures, openearable-gestures uncut, one session left out: `forest`",
            _f1_text(uncut),
            "0.99 accuracy on spans already cut out",
            f"F1 at least {AIM:.2f}",
            f1 >= AIM,
            f1,
        ),
        *(
            Row(f"Gestures, the same {name}: `forest`", _f1_text(c))
            for name, c in confusions.items()
        ),
        *(
            Row(
                f"Gestures, found but not named, no model: `{m}`",
                _f1_text(_detected(everything, m)),
            )
            for m in PIPELINE.methods
        ),
    ]


def _nods_and_shakes_row(data: Path) -> Row:
    found: Counter[tuple[str, str]] = Counter()
    minutes: dict[str, float] = dict.fromkeys(("Nodding", "Head Shake", "Walking", "Staying"), 0)
    for example in read_examples(data / "esense-activity"):
        activity = example.recording.spans[0].label
        if activity in minutes and (analysis := PIPELINE.analyze_if_fit(example.recording)):
            found.update((activity, event.label) for event in analysis.events)
            minutes[activity] += (analysis.measures["searched_s"] or 0) / 60
    rates = (
        f"{name} {found[name, 'nod'] / length:.1f} and {found[name, 'shake'] / length:.1f}"
        for name, length in minutes.items()
    )
    return Row("Gestures, esense-activity, nods and shakes a minute: `gravity`", "; ".join(rates))


def _face_row(method: str, what: str, names: Sequence[str]) -> Row:
    rng = np.random.default_rng(0)
    recordings = [
        simulate_face_gestures(rng, rng.permutation([*names] * 3).tolist()) for _ in range(12)
    ]
    model, confusion = PIPELINE.train(recordings[:6], method), Confusion()
    for each in recordings[6:]:
        confusion += compare_events(each, PIPELINE.analyze(each, model=model).events)
    return Row(f"Gestures, simulation only, {what}: `{method}`", _f1_text(confusion))


def _f1_text(confusion: Confusion) -> str:
    return "F1 {2:.3f} (precision {0:.3f}, recall {1:.3f})".format(*precision_recall_f1(confusion))


def _detected(recordings: Sequence[Recording], method: str) -> Confusion:
    confusion = Confusion()
    for each in recordings:
        true = tuple(replace(span, label="gesture") for span in true_events(each))
        found = [replace(span, label="gesture") for span in PIPELINE.analyze(each, method).events]
        confusion += compare_events(replace(each, spans=true), found)
    return confusion


def _motion(recording: Recording) -> list[Stream]:
    return [stream for kind in (Kind.ACC, Kind.GYRO) if (stream := recording.stream(kind))]


def _rotated(rng: np.random.Generator, recording: Recording) -> Recording:
    turn = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    streams = tuple(replace(s, samples=s.values @ turn.T) for s in _motion(recording))
    return replace(recording, streams=streams)


def _spliced(rng: np.random.Generator, recordings: Sequence[Recording]) -> Recording:
    events = [(each, event) for each in recordings for event in true_events(each)]
    pieces, spans, at_s = [], [], 0.0
    for number in rng.permutation(len(events)):
        recording, event = events[number]
        grid_s = np.arange(event.start_s, event.end_s, 1 / RATE_HZ)
        columns = [np.interp(grid_s, s.times_s, c) for s in _motion(recording) for c in s.values.T]
        pieces.append(np.column_stack(columns))
        spans.append(Span(at_s, at_s := at_s + len(grid_s) / RATE_HZ, event.label))
    acc, gyro = np.hsplit(np.concatenate(pieces), 2)
    streams = Stream.regular(Kind.ACC, acc, RATE_HZ), Stream.regular(Kind.GYRO, gyro, RATE_HZ)
    return Recording(streams, tuple(spans))
