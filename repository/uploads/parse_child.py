"""The parser that runs in the sandbox. It never imports Django, and asks for each file in turn."""

import importlib
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import IO, Any, cast

from analytics.sandbox.pipe_protocol import FRAME_BYTES, receive_json, send_bytes, send_json
from ingest.content_fingerprints import content_fingerprints
from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError
from ingest.formats import delimited_text
from ingest.formats.registry import HEAD_BYTES
from ingest.hdf5 import open_recording, recording_chunks
from ingest.input_limits import Limits
from ingest.reader_interface import Source
from ingest.recording import Recording
from ingest.recording_changes import find_changes
from ingest.study.episode_reader import open_episode
from ingest.study.file_grouping import EpisodePlan
from ingest.study.manifest import parse_manifest
from ingest.study.manifest_draft import draft_manifest
from ingest.study.metadata_tables import filter_truth_table
from ingest.study.validation import check_participants


@dataclass(frozen=True)
class _RemoteFiles:
    """A study's files, each fetched from the worker when it is opened."""

    sizes: Mapping[str, int]
    fetch: Callable[[str], IO[bytes]]

    def open(self, path: str, scratch: ScratchSpace) -> IO[bytes]:
        return self.fetch(path)

    def chunks(self, path: str) -> Iterator[bytes]:
        with self.fetch(path) as file:
            yield from iter(lambda: file.read(FRAME_BYTES), b"")


def prepare() -> None:
    """Load FFmpeg in the helper: it needs system libraries, which a confined child cannot open."""
    importlib.import_module("av")


def run(inbox: IO[bytes], outbox: IO[bytes], spill: IO[bytes]) -> None:
    request = receive_json(inbox)
    limits, scratch = Limits(**request["limits"]), ScratchSpace(spill)
    pipe = cast(io.BufferedReader, inbox)

    def open_file(path: str) -> IO[bytes]:
        send_json(outbox, {"open": path})
        size = receive_json(inbox)
        # Text is parsed in memory anyway, so a detour through scratch space would only cost time.
        if 0 < size <= limits.parsed_bytes and delimited_text.recognizes(pipe.peek()[:HEAD_BYTES]):
            return io.BytesIO(inbox.read(size))
        return scratch.file(
            inbox.read(min(FRAME_BYTES, left)) for left in range(size, 0, -FRAME_BYTES)
        )

    if "sizes" in request:
        try:
            files = _RemoteFiles(request["sizes"], open_file)
            send_json(outbox, {"text": draft_manifest(request["title"], files, limits, scratch)})
        except InputError as error:
            send_json(outbox, {"text": None, "problem": str(error)})
        return
    manifest = parse_manifest(request["manifest"])
    if "keep" in request:
        source = Source(request["path"], open_file(request["path"]), manifest.table_options, limits)
        try:
            send_json(outbox, {"text": filter_truth_table(source, request["keep"])})
        except InputError:
            send_json(outbox, {"text": None})
        return
    if "participants" in request:
        path = request["path"]
        rows, report = check_participants(
            manifest, path, open_file(path), request["participants"], limits
        )
        table = {name: asdict(row) for name, row in rows.items()}
        send_json(outbox, {"files": [asdict(report)], "rows": table})
        return
    plan = EpisodePlan.from_json(request["episode"])
    stored = open_file(request["compare_with"]) if "compare_with" in request else None
    with open_episode(manifest, plan, open_file, limits, scratch) as reading:
        answer: dict[str, Any] = {"files": [asdict(report) for report in reading.files]}
        if stored:
            with open_recording(stored) as old:
                changes = find_changes(old, reading.recording or Recording(()))
            summary = reading.summary and reading.summary.to_json()
            send_json(outbox, answer | {"changes": list(map(asdict, changes)), "summary": summary})
            return
        if not (reading.recording and reading.summary):
            send_json(outbox, answer)
            return
        answer["fingerprints"] = sorted(content_fingerprints(reading.recording))
        send_json(outbox, answer | {"summary": reading.summary.to_json()})
        send_bytes(outbox, recording_chunks(reading.recording, scratch))
