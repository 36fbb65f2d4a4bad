"""The form in which each data type is released at each level. No entry means no release."""

from collections.abc import Callable
from dataclasses import dataclass

from ingest.recording import Stream
from policies.levels import Level
from policies.redaction import motion


@dataclass(frozen=True)
class Redaction:
    description: str
    apply: Callable[[Stream], Stream | None]  # None: nothing of the stream remains


_UNCHANGED = Redaction("samples as recorded", lambda stream: stream)
_REDACTIONS = {
    ("motion", Level.REDUCED): Redaction("at most 50 Hz, anti-aliased", motion.reduce),
}


def find_redaction(data_type: str, level: Level) -> Redaction | None:
    return _UNCHANGED if level is Level.FULL else _REDACTIONS.get((data_type, level))
