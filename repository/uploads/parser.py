"""The sandbox's side of ingest. It imports nothing of Django, and asks for each file in turn."""

from dataclasses import asdict
from typing import IO, Any

from analytics.sandbox.frames import FRAME_BYTES, receive_bytes, receive_json, send_bytes, send_json
from ingest.hdf5 import write_recording
from ingest.limits import Limits
from ingest.scratch import ScratchSpace
from ingest.study.episodes import open_episode
from ingest.study.manifest import parse_manifest
from ingest.study.plan import EpisodePlan
from ingest.study.validation import check_participants

SCRATCH_MEMORY_BYTES = 128 << 20


def run(inbox: IO[bytes], outbox: IO[bytes], spill: IO[bytes]) -> None:
    request = receive_json(inbox)
    manifest, limits = parse_manifest(request["manifest"]), Limits(**request["limits"])
    scratch = ScratchSpace(spill, SCRATCH_MEMORY_BYTES)

    def open_file(path: str) -> IO[bytes]:
        send_json(outbox, {"open": path})
        return scratch.file(receive_bytes(inbox))

    if "participants" in request:
        path = request["path"]
        rows, report = check_participants(
            manifest, path, open_file(path), request["participants"], limits
        )
        table = {name: asdict(row) for name, row in rows.items()}
        send_json(outbox, {"files": [asdict(report)], "rows": table})
        return
    plan = EpisodePlan.from_json(request["episode"])
    with open_episode(manifest, plan, open_file, limits, scratch) as reading:
        answer: dict[str, Any] = {"files": [asdict(report) for report in reading.files]}
        if not (reading.recording and reading.summary):
            send_json(outbox, answer)
            return
        written = scratch.file()
        write_recording(reading.recording, written)
    send_json(outbox, answer | {"summary": reading.summary.to_json()})
    written.seek(0)
    send_bytes(outbox, iter(lambda: written.read(FRAME_BYTES), b""))
