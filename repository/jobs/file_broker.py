"""Kombu's file broker, made atomic.

Kombu creates a message's file before it writes it, so a consumer can take an empty one, and it
moves each message through the system's temporary folder. Here both steps are a rename.
"""

import time
import uuid
from pathlib import Path
from queue import Empty
from typing import Any

from kombu.transport import filesystem
from kombu.utils.json import dumps, loads


class Channel(filesystem.Channel):
    def _put(self, queue: str, payload: Any, **_: Any) -> None:  # type: ignore[override]
        temporary = Path(self.data_folder_in, f"{time.time_ns()}_{uuid.uuid4().hex}.draft")
        temporary.write_text(dumps(payload))
        temporary.rename(temporary.with_suffix(f".{queue}.msg"))

    def _get(self, queue: str, timeout: float | None = None) -> Any:
        for message in sorted(Path(self.data_folder_in).glob(f"*.{queue}.msg")):
            try:
                taken = message.rename(message.with_suffix(".taken"))
            except FileNotFoundError:
                continue
            text = taken.read_text()
            taken.unlink()
            try:
                return loads(text)
            except ValueError:  # truncated by a power failure; polling still finds the job
                continue
        raise Empty


class Transport(filesystem.Transport):
    Channel = Channel
