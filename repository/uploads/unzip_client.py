"""Opens an uploaded zip in the sandbox, and checks all that the child says about it."""

import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from analytics.sandbox.pipe_protocol import (
    FramingError,
    receive_bytes,
    receive_json,
    send_bytes,
    send_json,
)
from analytics.sandbox.runner import ChildFailed, HelperLost, Pipes, Sandbox
from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, LimitExceeded, Problem
from ingest.input_limits import Limits
from ingest.safe_zip import CHUNK_BYTES, is_junk_file, safe_path

_MAX_MESSAGE_BYTES = 128 << 10  # room for an error that names two of the longest paths
# `_Watchdog` keeps the time. The helper's own limit only ends a child whose parent has died.
_ORPHAN_TIMEOUT_S = 7 * 86_400


class UnzipCrashed(InputError):
    """The child stopped or broke the protocol, which does not show that the zip is at fault."""

    @classmethod
    def because(cls, cause: str) -> "UnzipCrashed":
        return cls(
            f"the reader {cause} on this zip. Upload it again, or replace it with its folder."
        )


class _UnzipSandbox(Sandbox):
    def process_group(self) -> int:
        """Return the group of this thread's helper, which its children are in too."""
        self.start()
        assert self._helper
        return self._helper.pid


# Not the parser's helper: this one loads no numerical library, so a web request can wait for it.
sandbox = _UnzipSandbox(
    "repository.uploads.unzip_child", memory_bytes=Limits.from_environment().memory_bytes
)


class _Watchdog:
    """Kills the child when it has been waited for too long. Time spent storing does not count."""

    def __init__(self, process_group: int) -> None:
        self._process_group = process_group
        self._timer: threading.Timer | None = None
        self.expired = False

    def start(self, seconds: float) -> None:
        self._timer = threading.Timer(seconds, self._kill)
        self._timer.daemon = True
        self._timer.start()

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer.join()

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        self.start(seconds)
        try:
            yield
        finally:
            self.stop()

    def _kill(self) -> None:
        self.expired = True
        with suppress(ProcessLookupError):
            os.killpg(self._process_group, signal.SIGKILL)


class SandboxedZip:
    """The `StudyFiles` of a zip that a child holds. Listing and each file get `limits.seconds`."""

    def __init__(
        self, content: Iterable[bytes], limits: Limits, pipes: Pipes, watchdog: _Watchdog
    ) -> None:
        self._limits, self._pipes, self._watchdog = limits, pipes, watchdog
        with watchdog.within(limits.seconds):
            send_json(pipes.to_child, asdict(limits))
            send_bytes(pipes.to_child, content)
            self.sizes = self._receive_sizes()

    def chunks(self, path: str) -> Iterator[bytes]:
        """Yield exactly the size that was listed, or raise."""
        size, received, seconds_left = self.sizes[path], 0, float(self._limits.seconds)
        while True:
            began = time.monotonic()
            with self._watchdog.within(seconds_left):
                send_json(self._pipes.to_child, {"path": path, "from_start": not received})
                self._receive_answer()
                most = min(CHUNK_BYTES, size - received)
                chunk = b"".join(receive_bytes(self._pipes.from_child, most))
            if not chunk:
                break
            seconds_left -= time.monotonic() - began
            received += len(chunk)
            yield chunk
        if received < size:
            raise InputError(Problem("it is shorter than its stated size. Send it again.", path))

    def open(self, path: str, scratch: ScratchSpace) -> IO[bytes]:
        return scratch.file(self.chunks(path))

    def _receive_sizes(self) -> dict[str, int]:
        count, limits = _whole_number(self._receive_answer().get("files")), self._limits
        limits.check("entries", count, "the number of entries in the zip")
        sizes: dict[str, int] = {}
        for _ in range(count):
            match receive_json(self._pipes.from_child, _MAX_MESSAGE_BYTES):
                case [str(path), size] if path == safe_path(path, limits):
                    if path in sizes or is_junk_file(path):
                        raise FramingError
                    sizes[path] = _whole_number(size)
                case _:
                    raise FramingError
        limits.check("unpacked_bytes", sum(sizes.values()), "the zip's unpacked size in bytes")
        return sizes

    def _receive_answer(self) -> dict[str, Any]:
        """Return the child's next answer, or raise the error that it reports."""
        match receive_json(self._pipes.from_child, _MAX_MESSAGE_BYTES):
            case {"problems": [_, *_] as problems, "over_limit": bool(over_limit)}:
                raise (LimitExceeded if over_limit else InputError)(*map(_problem, problems))
            case dict(answer) if "problems" not in answer:
                return answer
        raise FramingError


@contextmanager
def open_zip(content: Iterable[bytes], limits: Limits, spill_dir: Path) -> Iterator[SandboxedZip]:
    """Send a zipped study to one child, and yield its files.

    A bad zip raises what `ZipFiles` would. If the child fails, the `with` statement as a whole
    raises `UnzipCrashed`, so a handler for bad input inside it never sees that.
    """
    watchdog, failure = _Watchdog(sandbox.process_group()), None
    try:
        with sandbox.run(timeout_s=_ORPHAN_TIMEOUT_S, spill_dir=spill_dir) as pipes:
            try:
                yield SandboxedZip(content, limits, pipes, watchdog)
            except InputError as error:  # raised later, since here it would cost the helper
                failure = error
            finally:
                watchdog.start(limits.seconds)  # for the child to exit
            send_json(pipes.to_child, None)
    except ChildFailed as error:
        failure = failure or UnzipCrashed.because(str(error))
    except HelperLost:
        if not watchdog.expired:
            raise
        failure = failure or UnzipCrashed.because("ran out of time")
    finally:
        watchdog.stop()
    if failure:
        raise failure


def _whole_number(value: object) -> int:
    if type(value) is not int or not 0 <= value < 1 << 64:
        raise FramingError
    return value


def _problem(fields: object) -> Problem:
    match fields:
        case {"message": str(message), "file": str(file)}:
            # JSON can hold half of a surrogate pair, which no page or database would take.
            message, file = (text.encode(errors="replace").decode() for text in (message, file))
            return Problem(message, file)
    raise FramingError
