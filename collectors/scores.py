"""Sends models and data files, and reads and writes a study's leaderboard and summary."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from collectors.connection import Connection
from collectors.queries import ModelQuestion
from ingest.byte_sizes import format_size
from ingest.errors import InputError, Problem

SLOT_S = 5.0
MAX_BYTES = 64_000_000  # the server's limit. It may hang up on more before it can say so
_PIPELINES = ("activity", "gestures", "head", "heart", "respiration", "steps")


def with_model(
    connection: Connection, asked: ModelQuestion, model: str | os.PathLike[str] | bytes
) -> ModelQuestion:
    """Send a model, unless it is a reference pipeline's name that is no file's."""
    if isinstance(model, bytes):
        return replace(asked, file=_send(connection, model, "the model"))
    if not isinstance(model, str | os.PathLike):
        raise TypeError(
            "Give the model's file or its bytes. Export an estimator or a network to ONNX first."
        )
    if (name := os.fspath(model)) in _PIPELINES and not Path(name).is_file():
        return replace(asked, reference=name)
    return replace(asked, file=_send(connection, _read(Path(name)), name))


def send_data_files(connection: Connection, paths: Iterable[Path]) -> dict[str, str]:
    """Send a script's data files, and return their digests by name."""
    digests = {}
    for path in paths:
        if path.name in digests:
            raise InputError(f"Two data files are called {path.name}. Rename one.")
        digests[path.name] = _send(connection, _read(path), str(path))
    return digests


def publish(connection: Connection, query_id: str, name: str) -> None:
    connection.json("PUT", f"queries/{query_id}/published/", {"name": name})


def leaderboard(connection: Connection, slug: str) -> list[dict[str, Any]]:
    return list(connection.json("GET", f"studies/{slug}/leaderboard/"))


def summary(connection: Connection, slug: str) -> dict[str, Any]:
    return dict(connection.poll(f"studies/{slug}/summary/", lambda now: now["state"] != "pending"))


def _read(path: Path) -> bytes:
    try:
        with path.expanduser().open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        message = f"cannot be opened: {error.strerror}. Check the path."
        raise InputError(Problem(message, str(path))) from None


def _send(connection: Connection, content: bytes, name: str) -> str:
    if not content:
        raise InputError(Problem("it is empty. Save it again.", name))
    if len(content) > MAX_BYTES:
        message = f"it is over the limit of {format_size(MAX_BYTES)}. Make it smaller."
        raise InputError(Problem(message, name))
    headers = {"Content-Type": "application/octet-stream"}
    return str(
        connection.json("POST", "queries/files/", content=content, headers=headers)["digest"]
    )
