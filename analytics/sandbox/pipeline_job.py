"""Runs a pipeline for one participant in the sandbox: recordings go in, and numbers come out."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

from analytics.pipelines.interface import Measures, Pipeline
from analytics.pipelines.registry import PIPELINES
from analytics.sandbox.pipe_protocol import (
    FramingError,
    receive_bytes,
    receive_json,
    send_bytes,
    send_json,
)
from analytics.sandbox.runner import Sandbox
from ingest.encrypted_temp_files import ScratchSpace
from ingest.hdf5 import open_recording
from ingest.recording import Recording, Span
from ingest.stream_kinds import Kind

TIMEOUT_S = 600.0
_BYTES_PER_ANSWER = 4096
_MAX_EVENTS = 50_000

sandbox = Sandbox(__name__, memory_bytes=8 << 30)


def measure_participant(
    pipeline: Pipeline, recordings: Sequence[Iterable[bytes]], spill_dir: Path | None = None
) -> Measures:
    """Compute measures from recordings given as HDF5 bytes. Raise `ChildFailed` on failure."""
    return measure_subsets(pipeline, recordings, [range(len(recordings))], spill_dir)[0]


def measure_subsets(
    pipeline: Pipeline,
    recordings: Sequence[Iterable[bytes]],
    subsets: Sequence[Sequence[int]],
    spill_dir: Path | None = None,
    kinds: Collection[Kind] = tuple(Kind),
) -> list[Measures]:
    """Compute the measures of each subset of the recordings. Only `kinds` are read, once."""
    request = {"pipeline": pipeline.name, "recordings": len(recordings), "kinds": list(kinds)}
    with sandbox.run(timeout_s=TIMEOUT_S, spill_dir=spill_dir) as pipes:
        send_json(pipes.to_child, request | {"subsets": list(map(list, subsets))})
        for chunks in recordings:
            send_bytes(pipes.to_child, chunks)
        answers = [receive_json(pipes.from_child, _BYTES_PER_ANSWER) for _ in subsets]
        if not all(isinstance(answer, dict) for answer in answers):
            raise FramingError
    return [{m.name: _finite(each.get(m.name)) for m in pipeline.measures} for each in answers]


def find_events(recording: Iterable[bytes], spill_dir: Path | None = None) -> dict[str, list[Span]]:
    """Return the events that each pipeline's default method finds, by the pipeline's name."""
    with sandbox.run(timeout_s=TIMEOUT_S, spill_dir=spill_dir) as pipes:
        send_json(pipes.to_child, {"events": True, "recordings": 1, "kinds": list(Kind)})
        send_bytes(pipes.to_child, recording)
        try:
            found = {name: receive_json(pipes.from_child) for name in PIPELINES}
            events = {
                name: [Span(float(start), float(end), str(label)) for start, end, label in rows]
                for name, rows in found.items()
            }
        except (TypeError, ValueError):
            raise FramingError from None
    return events


def _finite(value: object) -> float | None:
    return value if isinstance(value, float) and math.isfinite(value) else None


def run(inbox: IO[bytes], outbox: IO[bytes], spill: IO[bytes]) -> None:
    """Read the recordings, and send back measures or events. This runs in the child."""
    request = receive_json(inbox)
    scratch = ScratchSpace(spill)

    def recordings() -> Iterator[Recording]:
        for _ in range(request["recordings"]):
            with scratch.file(receive_bytes(inbox)) as file, open_recording(file) as recording:
                yield Recording(tuple(s for s in recording.streams if s.kind in request["kinds"]))

    if "events" in request:
        for recording in recordings():
            for each in PIPELINES.values():
                analysis = each.analyze_if_fit(recording)
                events = analysis.events[:_MAX_EVENTS] if analysis else ()
                # Pipelines count from the first stream's start, which a series may precede.
                at_s = recording.start_s
                send_json(outbox, [(at_s + e.start_s, at_s + e.end_s, e.label) for e in events])
        return
    pipeline = PIPELINES[request["pipeline"]]
    analyses = [pipeline.analyze_if_fit(recording) for recording in recordings()]
    for subset in request["subsets"]:
        measures = pipeline.measures_of(analyses[number] for number in subset)
        send_json(outbox, {name: float(v) for name, v in measures.items() if v is not None})
