"""`Transform`, which every redaction returns."""

from collections.abc import Callable
from dataclasses import dataclass

from ingest.recording import Signal

Columns = tuple[tuple[str, str], ...]  # each a name and its unit


@dataclass(frozen=True)
class Transform:
    """Makes one signal of a release. All but `apply` is known without reading a sample."""

    description: str
    apply: Callable[[Signal], Signal | None]  # None: nothing of the signal remains
    rate_hz: float  # the most that it gives
    columns: Callable[[Columns], Columns] = lambda columns: columns
    summarizes: bool = False  # it gives features, beside or in place of the signal itself
    suffix: str = ""  # for the name of a series that is derived from a stream, if not `_features`


def columns_of(signal: Signal) -> Columns:
    return tuple(zip(signal.channels, signal.units, strict=True))
