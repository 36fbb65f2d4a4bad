"""The fork server: a warm helper process that forks one confined child for each run.

It starts clean, loads one job module and never sees a key or a recording, so a child inherits
nothing but libraries.
"""

import gc
import importlib
import json
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import IO, NoReturn

from analytics.sandbox.confinement import (
    Confinement,
    ConfinementUnavailable,
    isolate,
    limit_resources,
)

Job = Callable[[IO[bytes], IO[bytes], IO[bytes]], None]
OUT_OF_MEMORY = 3


def serve() -> None:
    settings = json.loads(sys.argv[1])
    control = socket.socket(fileno=settings["control"])
    module = importlib.import_module(settings["job"])
    confinement, warning = None, ""
    try:
        confinement = Confinement(threads=settings["threads"], files=settings["files"])
    except ConfinementUnavailable as error:
        warning = str(error)
    getattr(module, "prepare", lambda: None)()
    gc.freeze()
    control.sendall(json.dumps(warning).encode() + b"\n")
    while True:
        try:
            message, descriptors, _, _ = socket.recv_fds(control, 1024, 3)
        except ConnectionResetError:  # the worker was killed with an answer unread
            return
        if not message:
            return
        request = json.loads(message)
        if (child := os.fork()) == 0:
            control.close()
            limits = settings["memory_bytes"], request["spill_bytes"]
            _run_child(module.run, confinement, limits, descriptors, not settings["files"])
        for descriptor in descriptors:
            os.close(descriptor)
        control.sendall(json.dumps(_wait(child, request["timeout_s"])).encode() + b"\n")


def _wait(child: int, timeout_s: float) -> int:
    """Wait for the child, and return its exit code, or minus SIGALRM if it ran out of time."""
    timed_out = []

    def stop(*_: object) -> None:
        with suppress(ProcessLookupError):  # it ended at this very moment
            os.kill(child, signal.SIGKILL)
            timed_out.append(True)

    signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, timeout_s)
    status = os.waitpid(child, 0)[1]
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return -signal.SIGALRM if timed_out else os.waitstatus_to_exitcode(status)


def _run_child(
    job: Job,
    confinement: Confinement | None,
    limits: tuple[int, int],
    descriptors: list[int],
    untrusted: bool,
) -> NoReturn:
    code = 1
    try:
        # What a job prints may be samples, so none of it reaches a log.
        devnull = os.open(os.devnull, os.O_RDWR)
        for standard in (0, 1, 2):
            os.dup2(devnull, standard)
        os.close(devnull)
        modes = ("rb", "wb", "r+b")
        inbox, outbox, spill = (os.fdopen(d, m) for d, m in zip(descriptors, modes, strict=True))
        if untrusted:
            isolate(limits[0], {0, 1, 2, *descriptors})
        limit_resources(*limits)
        if confinement:
            confinement.apply()
        job(inbox, outbox, spill)
        outbox.flush()
        code = 0
    except MemoryError:
        code = OUT_OF_MEMORY
    finally:
        os._exit(code)
