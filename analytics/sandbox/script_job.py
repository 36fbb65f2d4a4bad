"""Runs a submitted script for one participant in the sandbox.

Its child can open no file at all, since even reading one leaves a mark, the access time, that the
next participant's run could see. So the helper imports beforehand all that a script may use.
"""

import builtins
import io
import linecache
import math
import os
import sys
import time
import traceback
from collections.abc import Iterable, Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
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
class Extras:
    files: Mapping[str, bytes] = field(default_factory=dict)  # for it to open by these names
    # The server wrote it: a traceback would not help, and NaN after the first number is no value.
    built_in: bool = False


_NO_EXTRAS = Extras()


@dataclass(frozen=True)
class TrialRun:
    """The result of a trial run on simulated recordings, all of which may be shown."""

    value: list[float] | None
    output: str
    problem: str  # a traceback, or why the result would not count
    seconds: float


def run_script(
    script: str, recordings: Recordings, size: int, slot_s: float, extras: Extras = _NO_EXTRAS
) -> list[float] | None:
    """Run a script for `size` finite numbers, or None on any failure. `slot_s` includes I/O."""
    try:
        answer = _execute(script, recordings, slot_s, extras.files, shown=False)
    except (ChildFailed, HelperLost):
        return None
    return _valid_numbers(answer.get("value"), size, extras.built_in)


def trial_run(
    script: str, recordings: Recordings, size: int, slot_s: float, extras: Extras = _NO_EXTRAS
) -> TrialRun:
    sandbox.start()
    began = time.monotonic()
    try:
        answer = _execute(script, recordings, slot_s, extras.files, shown=True)
    except ChildFailed as failure:
        answer = {"problem": f"The script {failure}."}
    value = _valid_numbers(answer.get("value"), size, extras.built_in)
    problem = str((extras.built_in and answer.get("message")) or answer.get("problem", ""))
    if value is None and not problem:
        wanted = "one finite number" if size == 1 else f"{size} finite numbers"
        problem = (
            f"It returned {answer.get('returned')} and not {wanted}, which counts as no value."
        )
    output = str(answer.get("output", ""))[: MAX_OUTPUT_CHARACTERS + 100]
    return TrialRun(value, output, problem[-MAX_OUTPUT_CHARACTERS:], time.monotonic() - began)


def _execute(
    script: str, recordings: Recordings, slot_s: float, files: Mapping[str, bytes], shown: bool
) -> dict[str, Any]:
    if not sandbox.confined:
        raise RuntimeError("submitted code runs only where it can be confined")
    with sandbox.run(timeout_s=slot_s, spill_bytes=0) as pipes:
        request = {"script": script, "recordings": len(recordings), "shown": shown}
        pipe_protocol.send_json(pipes.to_child, request | {"files": list(files)})
        for chunks in (*([content] for content in files.values()), *recordings):
            pipe_protocol.send_bytes(pipes.to_child, chunks)
        answer = pipe_protocol.receive_json(
            pipes.from_child, 40 * MAX_OUTPUT_CHARACTERS if shown else _ANSWER_BYTES
        )
        if not isinstance(answer, dict):
            raise pipe_protocol.FramingError
    return answer


def _valid_numbers(value: object, size: int, partial: bool) -> list[float] | None:
    if not (isinstance(value, list) and len(value) == size):
        return None
    valid = (
        type(each) is float and (math.isfinite(each) or (partial and at > 0 and math.isnan(each)))
        for at, each in enumerate(value)
    )
    return value if all(valid) else None


def run(inbox: IO[bytes], outbox: IO[bytes], spill: IO[bytes]) -> None:
    """Execute the script, in the child. It can do all that this can, so nothing here is a guard."""
    request = pipe_protocol.receive_json(inbox)
    _offer({name: b"".join(pipe_protocol.receive_bytes(inbox)) for name in request["files"]})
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
        answer["message"] = str(error)[:2000] or type(error).__name__
    shown = answer | {"output": printed.getvalue()}
    pipe_protocol.send_json(outbox, shown if request["shown"] else {"value": answer.get("value")})


def _offer(files: Mapping[str, bytes]) -> None:
    """Let `open` read the script's data files from memory, since no real file can be opened."""
    system_open = io.open

    def open_file(file: Any, mode: str = "r", *given: Any, **named: Any) -> IO[Any]:
        name = os.path.normpath(file) if isinstance(file, str | os.PathLike) else ""
        if name not in files or not set(mode) <= set("rbt"):
            return system_open(file, mode, *given, **named)
        content = io.BytesIO(files[name])
        options = dict(zip(("buffering", "encoding", "errors", "newline"), given, strict=False))
        options |= named
        text = options.get("encoding") or "utf-8", options.get("errors"), options.get("newline")
        return content if "b" in mode else io.TextIOWrapper(content, *text)

    if files:
        builtins.open = io.open = open_file  # type: ignore[assignment]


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
