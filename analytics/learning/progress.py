"""Reports the progress of training to a callback, without passing it through every layer."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ingest.progress import Progress

_callback: ContextVar[Progress | None] = ContextVar("progress_callback", default=None)


@contextmanager
def reporting_progress(progress: Progress) -> Iterator[None]:
    """Send the progress of any training inside this block to `progress`."""
    token = _callback.set(progress)
    try:
        yield
    finally:
        _callback.reset(token)


def report_progress(done: int, total: int) -> None:
    if progress := _callback.get():
        progress("Training", done, total)
