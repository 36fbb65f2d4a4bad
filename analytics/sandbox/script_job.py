"""Runs a submitted script for one participant in the sandbox.

Its child can open no file at all, since even reading one leaves a mark, the access time, that the
next participant's run could see. So the helper imports beforehand all that a script may use.
"""

import io
import linecache
import math
import sys
import time
import traceback
from collections.abc import Iterable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from analytics.sandbox import pipe_protocol
from analytics.sandbox.allowed_imports import load_libraries
from analytics.sandbox.runner import ChildFailed, HelperLost, Sandbox
from ingest.hdf5 import read_recording
from ingest.recording import Recording

SCRIPT_NAME = "script.py"
MEMORY_BYTES = 4 << 30
MAX_OUTPUT_CHARACTERS = 10_000
_ANSWER_BYTES = 4096

sandbox = Sandbox(__name__, memory_bytes=MEMORY_BYTES, files=False)
prepare = load_libraries

Recordings = Sequence[Iterable[bytes]]  # each the bytes of its HDF5 form


@dataclass(frozen=True)
class TrialRun:
    """The result of a trial run on simulated recordings, all of which may be shown."""

    value: list[float] | None
    output: str
    problem: str  # a traceback, or why the result would not count
    seconds: float


def run_script(script: str, recordings: Recordings, size: int, slot_s: float) -> list[float] | None:
    """Run a script for `size` finite numbers, or None on any failure. `slot_s` includes I/O."""
    try:
        return _valid_numbers(_execute(script, recordings, slot_s, shown=False).get("value"), size)
    except (ChildFailed, HelperLost):
        return None


def trial_run(script: str, recordings: Recordings, size: int, slot_s: float) -> TrialRun:
    sandbox.start()
    began = time.monotonic()
    try:
        answer = _execute(script, recordings, slot_s, shown=True)
    except ChildFailed as failure:
        answer = {"problem": f"The script {failure}."}
    value, problem = _valid_numbers(answer.get("value"), size), str(answer.get("problem", ""))
    if value is None and not problem:
        wanted = "one finite number" if size == 1 else f"{size} finite numbers"
        problem = (
            f"It returned {answer.get('returned')} and not {wanted}, which counts as no value."
        )
    output = str(answer.get("output", ""))[: MAX_OUTPUT_CHARACTERS + 100]
    return TrialRun(value, output, problem[-MAX_OUTPUT_CHARACTERS:], time.monotonic() - began)


def _execute(script: str, recordings: Recordings, slot_s: float, shown: bool) -> dict[str, Any]:
    if not sandbox.confined:
        raise RuntimeError("submitted code runs only where it can be confined")
    with sandbox.run(timeout_s=slot_s, spill_bytes=0) as pipes:
        pipe_protocol.send_json(
            pipes.to_child, {"script": script, "recordings": len(recordings), "shown": shown}
        )
        for chunks in recordings:
            pipe_protocol.send_bytes(pipes.to_child, chunks)
        answer = pipe_protocol.receive_json(
            pipes.from_child, 40 * MAX_OUTPUT_CHARACTERS if shown else _ANSWER_BYTES
        )
        if not isinstance(answer, dict):
            raise pipe_protocol.FramingError
    return answer


def _valid_numbers(value: object, size: int) -> list[float] | None:
    if isinstance(value, list) and len(value) == size:
        return value if all(type(each) is float and math.isfinite(each) for each in value) else None
    return None


def run(inbox: IO[bytes], outbox: IO[bytes], spill: IO[bytes]) -> None:
    """Execute the script, in the child. It can do all that this can, so nothing here is a guard."""
    request = pipe_protocol.receive_json(inbox)
    received = (_receive(inbox) for _ in range(request["recordings"]))
    recordings = [recording for recording in received if recording.signals]
    script, printed = request["script"], _TruncatedOutput()
    linecache.cache[SCRIPT_NAME] = (len(script), None, script.splitlines(True), SCRIPT_NAME)
    answer: dict[str, Any] = {}
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            sys.modules["script"] = module = type(sys)("script")
            names = vars(module)
            exec(compile(script, SCRIPT_NAME, "exec"), names)
            result = names["measure"](recordings)
        answer = {"value": _as_floats(result), "returned": repr(result)[:200]}
    except BaseException as error:
        trace = error.__traceback__ and error.__traceback__.tb_next
        answer["problem"] = "".join(traceback.format_exception(type(error), error, trace))[-9000:]
    shown = answer | {"output": printed.getvalue()}
    pipe_protocol.send_json(outbox, shown if request["shown"] else {"value": answer.get("value")})


def _receive(inbox: IO[bytes]) -> Recording:
    file = io.BytesIO()
    file.writelines(pipe_protocol.receive_bytes(inbox))
    return read_recording(file)


def _as_floats(result: object) -> list[float] | None:
    try:
        values = np.asarray(result)
    except ValueError:
        return None
    if values.dtype.kind not in "biuf" or values.size > 100:
        return None
    return [float(value) for value in values.ravel()]


class _TruncatedOutput(io.StringIO):
    def write(self, text: str, /) -> int:
        if (room := MAX_OUTPUT_CHARACTERS - self.tell()) > 0:
            super().write(text if len(text) < room else f"{text[:room]}\n[the rest is left out]")
        return len(text)
