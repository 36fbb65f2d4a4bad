"""Reads a container's named channels by the same path as a table's columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ingest.clock_recovery import Timeline
from ingest.layouts.registry import read_tables
from ingest.reader_interface import ReadResult, Source
from ingest.tables.table import Table


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal as a container has it. With no timeline or rate, a sibling may be its clock."""

    name: str  # "" where the container names none
    values: NDArray[Any]  # one dimension, of numbers or text
    unit: str = ""
    kind: str = ""  # the quantity that the container says it is, such as "eeg"
    group: str = ""  # the name of its stream, variable or device
    timeline: Timeline | None = None  # one object for all channels that are sampled together
    rate_hz: float | None = None  # as the header states it


def read_channels(source: Source, channels: Sequence[Channel], container: str) -> ReadResult:
    """Read channels, given in the file's own order, as one recording."""
    groups: dict[object, list[int]] = {}
    for at, c in enumerate(channels):
        groups.setdefault((c.group, len(c.values), id(c.timeline), c.rate_hz), []).append(at)
    tables = [_table([channels[at] for at in group], tuple(group)) for group in groups.values()]
    return read_tables(source, tables, container)


def _table(channels: Sequence[Channel], positions: tuple[int, ...]) -> Table:
    first = channels[0]
    names = tuple(f"{c.name} ({c.unit})" if c.unit else c.name for c in channels)
    return Table(
        names if any(names) or any(c.kind for c in channels) else (),
        tuple(pl.Series(values=c.values) for c in channels),
        np.zeros(len(first.values), np.int64),
        decimal=".",
        name=first.group,
        kinds=tuple(c.kind for c in channels) if any(c.kind for c in channels) else (),
        positions=positions,
        timeline=first.timeline,
        rate_hz=first.rate_hz,
    )
