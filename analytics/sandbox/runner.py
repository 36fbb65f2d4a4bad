"""The trusted side of the sandbox: starts the helper, and talks to one child at a time."""

import fcntl
import json
import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from analytics.sandbox.fork_server import OUT_OF_MEMORY
from analytics.sandbox.pipe_protocol import FRAME_BYTES, FramingError

logger = logging.getLogger(__name__)

_START = (
    "import sys; sys.path[:0] = sys.argv[2:]; import analytics.sandbox.fork_server as s; s.serve()"
)
_INHERITED_VARIABLES = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "LD_LIBRARY_PATH")


class ChildFailed(Exception):
    """A run ended without a whole answer. The message says how, and holds none of its data."""


class HelperLost(RuntimeError):
    """The helper process stopped. The next run starts a new one."""


@dataclass(frozen=True)
class Pipes:
    to_child: IO[bytes]
    from_child: IO[bytes]


class Sandbox(threading.local):
    """Runs `job.run(inbox, outbox, spill)` in a new confined process each time.

    `job` is the name of a module, whose `prepare()` the helper calls first if there is one. Each
    thread gets its own helper on first use. Without `files`, a child can open nothing.
    """

    def __init__(
        self, job: str, *, memory_bytes: int, threads: bool = False, files: bool = True
    ) -> None:
        self._settings = {
            "job": job,
            "memory_bytes": memory_bytes,
            "threads": threads,
            "files": files,
        }
        self._helper: subprocess.Popen[bytes] | None = None
        self._unconfined_reason = ""

    @property
    def confined(self) -> bool:
        self.start()
        return not self._unconfined_reason

    def start(self) -> None:
        if self._helper and self._helper.poll() is None:
            return
        self.close()
        self._control, helper_end = socket.socketpair()
        self._replies = self._control.makefile("rb")
        settings = json.dumps(self._settings | {"control": helper_end.fileno()})
        environment = {
            name: os.environ[name] for name in _INHERITED_VARIABLES if name in os.environ
        }
        environment |= {"PATH": os.defpath, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        environment["POLARS_MAX_THREADS"] = str(min(4, os.cpu_count() or 1))
        with helper_end:
            self._helper = subprocess.Popen(
                [sys.executable, "-I", "-c", _START, settings, str(Path(__file__).parents[2])],
                pass_fds=[helper_end.fileno()],
                stdin=subprocess.DEVNULL,
                env=environment,
                cwd="/",
                process_group=0,
            )
        self._unconfined_reason = str(self._reply())
        if self._unconfined_reason:
            logger.warning(
                "The sandbox is not confined: %s. Built-in code runs in a plain subprocess.",
                self._unconfined_reason,
            )

    def close(self) -> None:
        if self._helper:
            self._replies.close()
            self._control.close()
            if self._helper.poll() is None:
                os.killpg(self._helper.pid, signal.SIGKILL)
            self._helper.wait()
            self._helper = None

    @contextmanager
    def run(
        self, *, timeout_s: float, spill_bytes: int = 1 << 40, spill_dir: Path | None = None
    ) -> Iterator[Pipes]:
        """Start a child, and yield its pipes. Raise `ChildFailed` if it does not finish."""
        self.start()
        with ExitStack() as parent_ends:
            with ExitStack() as child_ends:
                inbox, to_child = _pipe()
                from_child, outbox = _pipe()
                for descriptor in (inbox, outbox):
                    child_ends.callback(os.close, descriptor)
                pipes = Pipes(os.fdopen(to_child, "wb"), os.fdopen(from_child, "rb"))
                parent_ends.callback(_close, pipes)
                spill = child_ends.enter_context(tempfile.TemporaryFile(dir=spill_dir))
                request = json.dumps({"timeout_s": timeout_s, "spill_bytes": spill_bytes})
                socket.send_fds(self._control, [request.encode()], [inbox, outbox, spill.fileno()])
            broken = False
            try:
                yield pipes
            except (FramingError, BrokenPipeError):
                broken = True
            except BaseException:
                self.close()
                raise
        code = self._reply()
        if code or broken:
            causes = {-signal.SIGALRM: "ran out of time", OUT_OF_MEMORY: "ran out of memory"}
            raise ChildFailed(causes.get(int(code), "crashed"))

    def _reply(self) -> int | str:
        if not (line := self._replies.readline()):
            self.close()
            raise HelperLost("the sandbox's helper process stopped")
        reply: int | str = json.loads(line)
        return reply


def _pipe() -> tuple[int, int]:
    ends = os.pipe()
    if sys.platform == "linux":
        with suppress(OSError):
            fcntl.fcntl(ends[1], fcntl.F_SETPIPE_SZ, FRAME_BYTES)
    return ends


def _close(pipes: Pipes) -> None:
    pipes.from_child.close()
    with suppress(BrokenPipeError):
        pipes.to_child.close()
