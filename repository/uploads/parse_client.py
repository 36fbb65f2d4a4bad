"""Runs the parser in the sandbox, and serves it the files that it asks for."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from analytics.sandbox.pipe_protocol import FramingError, receive_bytes, receive_json, send_json
from analytics.sandbox.runner import ChildFailed, Sandbox
from ingest.errors import Problem
from ingest.input_limits import Limits
from ingest.study.episode_reader import FileReport

_LIMITS = Limits.from_environment()
sandbox = Sandbox("repository.uploads.parse_child", memory_bytes=_LIMITS.memory_bytes, threads=True)


@dataclass(frozen=True)
class Original:
    size: int
    chunks: Callable[[], Iterable[bytes]]


class ParserCrashed(Exception):
    def __init__(self, path: str, cause: str) -> None:
        super().__init__()
        message = (
            f"the reader {cause} on this file. Export it again, or split it into smaller files."
        )
        self.report = FileReport(path, problems=(Problem(message, path),))


@contextmanager
def parse(
    request: Mapping[str, Any], files: Mapping[str, Original], limits: Limits, spill_dir: Path
) -> Iterator[tuple[dict[str, Any], Iterator[bytes]]]:
    """Send a request. Yield the child's answer and, if it has a summary, the recording's bytes."""
    last_opened = next(iter(files))
    try:
        with sandbox.run(timeout_s=limits.seconds, spill_dir=spill_dir) as pipes:
            send_json(pipes.to_child, {**request, "limits": asdict(limits)})
            while isinstance(answer := receive_json(pipes.from_child), dict) and "open" in answer:
                if answer["open"] not in files:
                    raise FramingError
                last_opened = answer["open"]
                send_json(pipes.to_child, files[last_opened].size)
                pipes.to_child.writelines(files[last_opened].chunks())
                pipes.to_child.flush()
            yield answer, receive_bytes(pipes.from_child)
    except ChildFailed as failure:
        raise ParserCrashed(last_opened, str(failure)) from None
