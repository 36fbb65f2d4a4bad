"""A released recording as tiles at several scales, so that any stretch of it is a small download.

A tile is a 32-bit float for each row's time, counted from the tile's start, and then the rows.
Above the finest scale a row has each channel's lowest value and then each one's highest. A
spectrogram's rows are a byte for each band. `index.json` lists the tiles.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ingest.exports.delimited_text import ExportFile
from ingest.recording import Recording, Signal, Span, Stream
from ingest.sample_rates import Floats, format_rate
from ingest.stream_kinds import Kind

INDEX = "index.json"
MIN_DB, MAX_DB = -110.0, -10.0
_TILE_VALUES = 1 << 18
_MAX_CHANNELS, _MAX_BANDS, _MAX_GAPS, _MAX_SPANS = 8, 128, 2000, 50_000
_COARSEST_ROWS = 4096

Rows = tuple[Floats, NDArray[Any]]  # times, and the values at each


@dataclass
class _Pyramid:
    """Takes rows in order, and gives each tile as soon as it is full."""

    name: str
    rows: int
    step_s: float
    tile_rows: int
    factor: int
    envelope: bool  # rows are merged into lows and highs, and otherwise into highs alone
    levels: list[dict[str, Any]] = field(default_factory=list)
    _waiting: list[list[Rows]] = field(default_factory=list)

    def __post_init__(self) -> None:
        count = 1 + max(0, math.ceil(math.log(max(1, self.rows / _COARSEST_ROWS), self.factor)))
        self.levels = [{"step_s": self.step_s * self.factor**n, "tiles": []} for n in range(count)]
        self._waiting = [[] for _ in range(count)]

    def add(self, rows: Rows, level: int = 0) -> Iterator[ExportFile]:
        self._waiting[level].append(rows)
        if sum(len(times_s) for times_s, _ in self._waiting[level]) >= self.tile_rows:
            yield from self._emit(level)

    def finish(self) -> Iterator[ExportFile]:
        for level in range(len(self.levels)):
            yield from self._emit(level)

    def _emit(self, level: int) -> Iterator[ExportFile]:
        waiting, self._waiting[level] = self._waiting[level], []
        if not sum(len(times_s) for times_s, _ in waiting):
            return
        times_s, values = (np.concatenate(each) for each in zip(*waiting, strict=True))
        tiles = self.levels[level]["tiles"]
        name = f"{self.name}-{level}-{len(tiles)}.tile"
        tiles.append([name, float(times_s[0]), float(times_s[-1]), len(times_s)])
        yield ExportFile(name, [(times_s - times_s[0]).astype("<f4").tobytes(), values.tobytes()])
        if level + 1 < len(self.levels):
            starts = np.arange(0, len(times_s), self.factor)
            lows, highs = np.split(values, 2, axis=1) if self.envelope and level else (values,) * 2
            merged = np.fmax.reduceat(highs, starts)
            if self.envelope:
                merged = np.hstack([np.fmin.reduceat(lows, starts), merged])
            yield from self.add((times_s[starts], merged), level + 1)


def tile_files(recording: Recording, events: Mapping[str, Sequence[Span]]) -> Iterator[ExportFile]:
    """`events` has what each pipeline found in this same recording."""
    named: list[tuple[str, Signal]] = [*recording.named_streams().items()]
    named += [(series.name, series) for series in recording.series]
    tracks: list[dict[str, Any]] = []
    for number, (name, signal) in enumerate(named):
        yield from _signal_files(str(number), name, signal, tracks)
    index = {
        "duration_s": _shown_duration_s(recording),
        "tracks": tracks,
        "labels": _spans(recording.spans),
        "events": {name: _spans(found) for name, found in events.items() if found},
    }
    yield ExportFile(INDEX, [json.dumps(index).encode()])


def _shown_duration_s(recording: Recording) -> float:
    """A slow signal's last period, such as an hour's mean, must not squeeze the faster ones."""
    periods_s = [1 / signal.rate_hz if signal.rate_hz else 0.0 for signal in recording.signals]
    longest_s = max(1.0, min(filter(None, periods_s), default=0.0))
    ends_s = (
        signal.end_s - max(0.0, period_s - longest_s)
        for signal, period_s in zip(recording.signals, periods_s, strict=True)
    )
    return max(ends_s, default=0.0) - recording.start_s


def _signal_files(
    stem: str, name: str, signal: Signal, tracks: list[dict[str, Any]]
) -> Iterator[ExportFile]:
    width = min(len(signal.channels), _MAX_CHANNELS)
    step_s, block = 1 / (signal.rate_hz or 1), _TILE_VALUES >> (width - 1).bit_length()
    lines = _Pyramid(stem, len(signal), step_s, block, 16, envelope=True)
    frame = 2 ** min(11, max(5, round(math.log2(0.03 / step_s))))
    bands, spectrum = min(_MAX_BANDS, frame // 2), None
    if isinstance(signal, Stream) and signal.kind is Kind.AUDIO and len(signal) >= frame:
        columns = 2 * len(signal) // frame
        spectrum = _Pyramid(f"{stem}s", columns, step_s * frame / 2, 4096, 4, envelope=False)
    for first in range(0, len(signal), block):
        values = np.asarray(signal.samples[first : first + block][:, :width], "<f4")
        times_s = signal.start_s + np.arange(first, first + len(values)) * step_s
        if signal.stamps_s is not None:
            times_s = signal.stamps_s[first : first + block]
        yield from lines.add((times_s, values))
        if spectrum and len(values) >= frame:
            yield from spectrum.add(_spectra(times_s, values[:, 0], frame, bands))
    yield from lines.finish()
    shown = "" if width == len(signal.channels) else f", first {width} channels"
    gaps = _gaps(signal)
    tracks.append(
        {
            "title": f"{name}, {format_rate(signal.rate_hz)}{shown}",
            "channels": signal.channels[:width],
            "lanes": _lanes(signal, width),
            "levels": lines.levels,
            "gaps": gaps,
        }
    )
    if spectrum:
        yield from spectrum.finish()
        about = {"title": f"{name} spectrogram", "bands": bands, "top_hz": signal.rate_hz / 2}
        tracks.append(about | {"levels": spectrum.levels, "gaps": gaps})


def _spectra(times_s: Floats, values: NDArray[Any], frame: int, bands: int) -> Rows:
    frames = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(values), frame)[:: frame // 2]
    window = np.hanning(frame).astype(np.float32)
    sizes = np.abs(fft.rfft(frames * window)[:, 1:]) * (2 / window.sum())
    decibels = 20 * np.log10(sizes.reshape(len(frames), bands, -1).max(axis=2) + 1e-12)
    levels = np.interp(decibels, (MIN_DB, MAX_DB), (0, 255)).astype(np.uint8)
    return times_s[frame // 4 :: frame // 2][: len(frames)], levels


def _lanes(signal: Signal, width: int) -> list[dict[str, Any]]:
    """Channels share an axis only where their values are of a size."""
    apart = not isinstance(signal, Stream) or signal.kind.spec.lane_per_channel
    groups = [[number] for number in range(width)] if apart else [list(range(width))]
    return [{"columns": group, "unit": signal.units[group[0]]} for group in groups]


def _gaps(signal: Signal) -> list[tuple[float, float]]:
    if (times_s := signal.stamps_s) is None:
        return []
    gaps = [(float(times_s[r.start - 1]), float(times_s[r.start])) for r in signal.runs()[1:]]
    return sorted(sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_MAX_GAPS])


def _spans(spans: Sequence[Span]) -> list[tuple[float, float, str]]:
    return [(round(s.start_s, 4), round(s.end_s, 4), s.label) for s in spans[:_MAX_SPANS]]
