"""Estimates a checkout's size before it is prepared, from only what its recipient would get.

A stored stream's number of samples is used only if it is released as recorded. Any other signal
counts for whole seconds or whole feature windows, as its released times would show.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ingest.signal_quality import StreamQuality
from ingest.stream_kinds import Kind
from policies.access_levels import Level
from policies.release import ReleasedSignal, StreamDecision
from repository.access.gateway import EpisodeAccess
from repository.checkouts.models import Format
from repository.checkouts.selection import StudySelection


class _Bytes(NamedTuple):
    """About what each part takes in a format. `benchmarks.checkout_sizes` checks it."""

    episode: float  # with its entries in the index, the checksums and the record of transforms
    signal: float
    time: float  # of one sample
    value: float  # of four bytes. One of eight counts twice


_BYTES = {
    Format.HDF5: _Bytes(episode=11_000, signal=3_000, time=8, value=4),
    Format.CSV: _Bytes(episode=1_500, signal=900, time=10, value=10),
    Format.BIDS: _Bytes(episode=1_500, signal=2_500, time=9, value=10),
    Format.PARQUET: _Bytes(episode=4_500, signal=1_800, time=3, value=2.5),
}
_STUDY_BYTES, _CELL_BYTES = 6_000, 12
_UNKNOWN_ROWS = 10


def estimate_bytes(portions: Sequence[StudySelection], format: str) -> int:
    """Return the size of all the files, to two significant digits."""
    costs = _BYTES.get(Format(format), _BYTES[Format.HDF5])
    total = 0.0
    for selected in portions:
        total += _STUDY_BYTES + costs.episode * len(selected.episodes)
        if table := selected.table:
            total += _CELL_BYTES * len(table.rows) * (1 + len(table.form.channels))
        for kind, rows, columns in (s for each in selected.episodes for s in _signals(each)):
            width = np.dtype(kind.spec.storage).itemsize / 4 if kind else 2
            timed = not (format == Format.HDF5 and kind is Kind.AUDIO)
            total += costs.signal + rows * (timed * costs.time + columns * width * costs.value)
    return int(float(f"{total:.2g}"))


def _signals(decided: EpisodeAccess) -> Iterator[tuple[Kind | None, float, int]]:
    """Yield each released signal's kind, if it is a stream, and its numbers of rows and columns."""
    summary = decided.episode.summary
    stored = {each.name: each for each in summary.streams} if summary else {}
    outputs = [(stream, output) for stream in decided.streams for output in stream.outputs]
    known = [
        (stream, output, _rows(stream, output, stored[stream.offered.key]))
        for stream, output in outputs
        if stream.offered.kind
    ]
    for stream, output, rows in known:
        kind = stream.offered.kind if output.name == stream.form.name else None
        yield kind, rows, len(output.columns)
    # A reviewed column's summary counts from the episode's first sample, which may be withheld.
    # So it is taken to be as long as the released streams.
    longest_s = max((rows / out.rate_hz for _, out, rows in known if out.rate_hz), default=60.0)
    for output in (output for stream, output in outputs if not stream.offered.kind):
        yield None, longest_s * output.rate_hz, len(output.columns)


def _rows(stream: StreamDecision, output: ReleasedSignal, stored: StreamQuality) -> float:
    if stream.level is Level.FULL:
        return stored.samples
    if stored.kind is Kind.LOCATION:  # its ends are trimmed, and minutes with no fix are left out
        return _UNKNOWN_ROWS
    last_s = max(0.0, stored.duration_s - (1 / stored.rate_hz if stored.rate_hz else 0.0))
    if output.rate_hz <= 1 or output.name != stream.form.name:
        period_s = max(1.0, 1 / output.rate_hz) if output.rate_hz else 1.0
        return (math.floor(last_s / period_s + 1e-9) + 1) * max(1.0, output.rate_hz)
    return (math.floor(last_s + 1e-9) + 1 - math.floor(stored.longest_gap_s)) * output.rate_hz
