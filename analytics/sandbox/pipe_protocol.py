"""Sends bytes and JSON over the sandbox's pipes, in frames. Nothing else crosses: no pickle."""

import json
from collections.abc import Iterable, Iterator
from typing import IO, Any

FRAME_BYTES = 1 << 20
MAX_JSON_BYTES = 32 << 20


class FramingError(Exception):
    """The other side stopped early, or sent something that is not a message."""


def send_bytes(pipe: IO[bytes], chunks: Iterable[bytes]) -> None:
    for chunk in chunks:
        for start in range(0, len(chunk), FRAME_BYTES):
            frame = memoryview(chunk)[start : start + FRAME_BYTES]
            pipe.write(len(frame).to_bytes(4))
            pipe.write(frame)
    pipe.write(bytes(4))
    pipe.flush()


def receive_bytes(pipe: IO[bytes], most: int | None = None) -> Iterator[bytes]:
    received = 0
    while length := int.from_bytes(_read_exactly(pipe, 4)):
        received += length
        if length > FRAME_BYTES or (most is not None and received > most):
            raise FramingError
        yield _read_exactly(pipe, length)


def send_json(pipe: IO[bytes], message: Any) -> None:
    send_bytes(pipe, [json.dumps(message).encode()])


def receive_json(pipe: IO[bytes], most: int = MAX_JSON_BYTES) -> Any:
    try:
        return json.loads(b"".join(receive_bytes(pipe, most)))
    except (ValueError, RecursionError):
        raise FramingError from None


def _read_exactly(pipe: IO[bytes], length: int) -> bytes:
    if len(data := pipe.read(length)) < length:
        raise FramingError
    return data
