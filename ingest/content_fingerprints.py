"""Recognizes a recording by its samples, whatever its name, format, unit or clock.

Two recordings that share a fingerprint hold some of the same samples. Each channel is taken by
itself, as a sequence of numbers without its name, kind, times or missing values:

1. An anchor is the sharpest change within some radius. That depends on nearby samples alone, so a
   clip has the anchors of its source. A longer channel gets a wider radius, which only removes
   anchors.
2. Around an anchor, two patterns of rises and falls are taken. The long one has only directions,
   and bears more rounding. The short one also grades each change into one of four sizes, and fits
   in a short file. Neither depends on scale, offset or sign.
3. A pattern that could arise twice by chance is dropped: constant, saturated, monotonic, smooth
   or periodic. The others are hashed. A digest holds its pattern at most: no value, time or name.

Resampling, filtering, mixing of channels and lossy audio codecs are not survived. Rounding is,
until its step reaches about a quarter of the signal's noise. A channel of fewer than 43 samples
has no fingerprint. Two people match if their files hold the same noise: a copied column, or
simulations from one seed.

This is a stored format. The fingerprints of a withdrawn person cannot be computed again, so a
change to any constant or step here loses them. Patterns come from elementwise IEEE arithmetic in a
fixed order, and are the same on every platform. Only the test that drops a pattern uses LAPACK,
whose last bits matter to a window within rounding error of a threshold.
"""

import hashlib
import heapq
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ingest.recording import BLOCK_VALUES, Recording, Samples
from ingest.sample_rates import Floats

MAX_FINGERPRINTS = 4000
DIGEST_BYTES = 12

_ANCHOR_DENSITY = 9  # times the fourth root of the number of values, gives the anchors
_MIN_RADIUS = 4
_MIN_BITS = 48  # by the best predictor's hit rate, which understates the entropy
_MIN_REVERSED_SHARE = 0.1
_MIN_UNEXPLAINED_SHARE = 0.15
_MIN_NOISE_QUANTA = 1.0  # rounding alone gives 0.29, which a short predictor amplifies
_PREDICTOR_ORDER = 6
_MAX_REPEATS = 2
_CACHED_VALUES = 1 << 13  # pieces that stay in the processor's cache; no effect on the result

# Weights of successive differences. They have no simple ratio, so that a quantized signal seldom
# gives a tie, which rounding would break either way.
_SHARPNESS = (-0.2718, -0.7071, 1.0, 0.3679)
_SLOPE = (0.2071, 0.4142, 1.0)
_BEND = (-0.1353, -0.7854, 1.0)
_SIZES = (0.4142, 0.8660, 1.4427)  # as multiples of the window's mean change

Positions = NDArray[np.intp]
Patterns = NDArray[np.int8]


@dataclass(frozen=True)
class _Window:
    """One way to take a pattern: `length` weighted changes, between every `stride`th sample."""

    name: str
    length: int
    stride: int
    weights: tuple[float, ...]
    graded: bool = False

    @property
    def offsets(self) -> Positions:
        count = self.length + len(self.weights)
        return (np.arange(count) - count // 2) * self.stride


# Of each list, an anchor takes the first window that gives a conclusive pattern.
_SHORT_WINDOWS = (
    _Window("slope", 40, 1, _SLOPE, graded=True),
    _Window("bend", 40, 1, _BEND, graded=True),
    _Window("bend/2", 40, 2, _BEND, graded=True),
    _Window("bend/4", 40, 4, _BEND, graded=True),
)
_LONG_WINDOWS = (
    _Window("direction", 128, 1, _SLOPE),
    _Window("direction/3", 128, 3, _SLOPE),
    _Window("direction/8", 128, 8, _SLOPE),
    _Window("sparse direction", 256, 1, _SLOPE),
)
_REACH = max(int(np.abs(window.offsets).max()) for window in _SHORT_WINDOWS + _LONG_WINDOWS)


def content_fingerprints(recording: Recording) -> frozenset[str]:
    """Return unkeyed hex digests, of which one shared with another recording is a match."""
    tables: list[Samples] = [signal.samples for signal in recording.signals]
    tables += [
        column.values[:, None]
        for column in recording.unknown
        if column.values is not None and column.values.ndim == 1
        if column.values.dtype.kind in "fiu"
    ]
    channels_by_length: Counter[int] = Counter()
    for table in tables:
        channels_by_length[table.shape[0]] += table.shape[1]
    found: set[str] = set()
    for table in tables:
        if all(table.shape):
            radius = _radius(table.shape[0], channels_by_length[table.shape[0]])
            found.update(_table_fingerprints(table, radius))
    return frozenset(heapq.nsmallest(MAX_FINGERPRINTS, found))


def _radius(rows: int, channels: int) -> int:
    """Return the radius that spreads a modest number of anchors over channels of one length."""
    spacing = isqrt(isqrt((rows * channels) ** 3)) // _ANCHOR_DENSITY
    # Every channel keeps a few anchors, and the margins of a block stay smaller than the block.
    return max(_MIN_RADIUS, min(spacing // 2, rows // 8, BLOCK_VALUES // (4 * channels)))


def _table_fingerprints(table: Samples, radius: int) -> Iterator[str]:
    seen: Counter[tuple[int, str]] = Counter()
    margin = max(2 * radius + len(_SHARPNESS), _REACH) + 1
    for channel, values, first, end in _overlapping_blocks(table, margin):
        # Absurd values overflow. Their windows are dropped.
        with np.errstate(all="ignore"):
            sizes = _sharpness(values)
            for windows, reach in ((_SHORT_WINDOWS, radius), (_LONG_WINDOWS, 2 * radius)):
                anchors = _local_maxima(sizes, reach)
                anchors = anchors[(first <= anchors) & (anchors < end)]
                seen.update((channel, digest) for digest in _digests(values, anchors, windows))
    # What keeps coming back is a generated signal, with a period longer than the window.
    return (digest for (_, digest), count in seen.items() if count <= _MAX_REPEATS)


def _overlapping_blocks(table: Samples, margin: int) -> Iterator[tuple[int, Floats, int, int]]:
    """Yield a channel's number, a block of its finite values, and where the block's own part is.

    The own parts tile the channel. Each has `margin` values on both sides, where there are any.
    """
    count, channels = table.shape
    rows = max(BLOCK_VALUES // channels, margin)
    carried = [(np.empty(0), 0)] * channels
    for row in range(0, count, rows):
        block = table[row : row + rows]
        for channel, (tail, first) in enumerate(carried):
            values = np.concatenate([tail, _finite(block[:, channel])], dtype=np.float64)
            end = len(values) if row + rows >= count else max(first, len(values) - margin)
            if end > first and len(values) > len(_SHARPNESS):
                yield channel, values, first, end
            kept = max(0, end - margin)
            carried[channel] = (values[kept:].copy(), end - kept)


def _finite(values: NDArray[Any]) -> NDArray[Any]:
    finite = np.isfinite(values)
    return values if finite.all() else values[finite]


def _weighted_changes(values: Floats, weights: tuple[float, ...]) -> Floats:
    """Filter the differences along the last axis. Equal samples give exactly zero."""
    steps = np.diff(values)
    count = steps.shape[-1] - len(weights) + 1
    changes = weights[0] * steps[..., :count]
    for lag, weight in enumerate(weights[1:], 1):
        changes += weight * steps[..., lag : lag + count]
    return changes


def _sharpness(values: Floats) -> Floats:
    sizes = np.empty(len(values) - len(_SHARPNESS))
    for first in range(0, len(sizes), _CACHED_VALUES):
        piece = values[first : first + _CACHED_VALUES + len(_SHARPNESS)]
        np.abs(_weighted_changes(piece, _SHARPNESS), out=sizes[first : first + _CACHED_VALUES])
    return sizes


def _local_maxima(sizes: Floats, radius: int) -> Positions:
    """Return the positions that are greater than all others within `radius`."""
    # Each is the greatest of its cell, so only one position in a cell needs the full comparison.
    whole = len(sizes) // radius * radius
    best = sizes[:whole].reshape(-1, radius).argmax(axis=1) + np.arange(0, whole, radius)
    if whole < len(sizes):
        best = np.append(best, whole + sizes[whole:].argmax())
    best = best[(best > 0) & (best < len(sizes) - 1)]
    last = np.minimum(best + radius, len(sizes) - 1)
    bounds = np.column_stack([np.maximum(best - radius, 0), best, best + 1, last])
    before, peak, after, _ = np.maximum.reduceat(sizes, bounds.ravel()).reshape(-1, 4).T
    maxima: Positions = best[(peak > before) & (peak > after) & (peak > sizes[last])]
    return maxima


def _digests(values: Floats, anchors: Positions, windows: tuple[_Window, ...]) -> Iterator[str]:
    # Turning each window by its anchor's sign makes a flipped axis give the same pattern.
    at_anchors = values[anchors[:, None] + np.arange(len(_SHARPNESS) + 1)]
    signs = np.sign(_weighted_changes(at_anchors, _SHARPNESS))
    pending = np.ones(len(anchors), bool)
    for window in windows:
        offsets = window.offsets
        fits = (anchors + offsets[0] >= 0) & (anchors + offsets[-1] < len(values))
        if not len(tried := np.flatnonzero(pending & fits)):
            continue
        samples = values[anchors[tried, None] + offsets] * signs[tried]
        changes = _weighted_changes(samples, window.weights)
        patterns = _patterns(changes, window.graded)
        conclusive = _conclusive(samples, changes, patterns, window.graded)
        pending[tried[conclusive]] = False
        for pattern in patterns[conclusive]:
            content = window.name.encode() + b"\0" + pattern.tobytes()
            yield hashlib.blake2b(content, digest_size=DIGEST_BYTES).hexdigest()


def _patterns(changes: Floats, graded: bool) -> Patterns:
    directions = (changes > 0).astype(np.int8) - (changes < 0)
    if not graded:
        return directions
    sizes = np.abs(changes)
    mean = sizes.cumsum(axis=1)[:, -1:] / sizes.shape[1]  # unlike `sum`, it adds in a fixed order
    grades = 1 + sum(sizes > size * mean for size in _SIZES)
    return (directions * grades).astype(np.int8)


def _conclusive(
    samples: Floats, changes: Floats, patterns: Patterns, graded: bool
) -> NDArray[np.bool_]:
    """Mark the windows that hold enough chance for no other recording to have their pattern."""
    steps = np.diff(samples)
    rises, falls = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
    # Clocks and counters go one way, however much they jitter.
    passed: NDArray[np.bool_] = np.minimum(rises, falls) > _MIN_REVERSED_SHARE * (rises + falls)
    passed &= np.isfinite(np.square(steps).sum(axis=1)) & (changes.std(axis=1) > 0)
    passed[passed] = _min_entropy_bits(patterns[passed]) >= _MIN_BITS
    rough = changes[passed]
    passed[passed] = _unexplained(rough) ** 2 >= _MIN_UNEXPLAINED_SHARE * rough.var(axis=1)
    if graded:
        # The rounding errors of a smooth curve look like noise, but follow from the curve.
        gaps = np.diff(np.sort(samples[passed]))
        quantum = np.where(gaps > 0, gaps, np.inf).min(axis=1)
        passed[passed] = _unexplained(samples[passed]) >= _MIN_NOISE_QUANTA * quantum
    return passed


def _min_entropy_bits(patterns: Patterns) -> Floats:
    """Estimate each pattern's entropy from how often its best predictor guesses a symbol.

    The predictors are the commonest symbol, and the symbol at each lag or its opposite.
    """
    length = patterns.shape[1]
    levels = np.arange(-len(_SIZES) - 1, len(_SIZES) + 2, dtype=np.int8)
    hit_rate = (patterns[:, None] == levels[:, None]).mean(axis=2).max(axis=1)
    lags = np.arange(1, length * 5 // 8)
    padded = np.full((len(patterns), 2 * length), 127, np.int8)
    padded[:, :length] = patterns
    later = sliding_window_view(padded, length, axis=1)[:, 1 : len(lags) + 1]
    for guess in (patterns, -patterns):
        hits = (later == guess[:, None]).sum(axis=2, dtype=np.int16)
        hit_rate = np.maximum(hit_rate, (hits / (length - lags)).max(axis=1))
    bits: Floats = -length * np.log2(hit_rate)
    return bits


def _unexplained(rows: Floats) -> Floats:
    """Return the RMS error of the best linear prediction of each row from its own past."""
    scale = rows.std(axis=1, keepdims=True)
    scaled = (rows - rows.mean(axis=1, keepdims=True)) / scale
    lagged = sliding_window_view(scaled, _PREDICTOR_ORDER + 1, axis=1)
    # The last diagonal element of R is the length of what the other columns leave of the last.
    error = np.abs(np.asarray(np.linalg.qr(lagged, mode="r"))[:, -1, -1])
    rms: Floats = scale[:, 0] * error / np.sqrt(lagged.shape[1] - _PREDICTOR_ORDER)
    return rms
