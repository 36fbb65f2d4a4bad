"""Overlapping windows of motion, in axes that do not depend on how the sensor is worn."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from analytics.pipelines.resampling import Stretch
from ingest.sample_rates import Floats
from ingest.stream_kinds import GRAVITY

RATE_HZ = 50.0
MIN_RATE_HZ = 10.0
MIN_DURATION_S = 2.0
NO_MOTION = (
    f"the accelerometer has no unbroken {MIN_DURATION_S:g} s that include gravity; check its unit"
)
_BATCH_WINDOWS = 512


@dataclass(frozen=True, eq=False)
class Windows:
    centres_s: Floats
    values: Floats  # by window, axis and sample

    @property
    def feel_gravity(self) -> NDArray[np.bool_]:
        """Which windows show gravity: none with a dead sensor, wrong unit or gravity removed."""
        size = np.linalg.norm(self.values[:, :3].mean(axis=2), axis=1)
        return np.asarray((size > 0.5 * GRAVITY) & (size < 2 * GRAVITY))


def sliding_windows(stretch: Stretch, window_s: float, hop_s: float) -> Iterator[Windows]:
    """Yield sliding windows in bounded batches. A stretch shorter than a window is one window."""
    size = min(len(stretch.values), round(window_s * stretch.rate_hz))
    hop = round(hop_s * stretch.rate_hz)
    views = sliding_window_view(stretch.values, size, axis=0)[::hop]
    centres_s = stretch.start_s + (np.arange(len(views)) * hop + size / 2) / stretch.rate_hz
    for first in range(0, len(views), _BATCH_WINDOWS):
        rows = slice(first, first + _BATCH_WINDOWS)
        yield Windows(centres_s[rows], np.ascontiguousarray(views[rows]))


def up_direction(acc: Floats) -> Floats:
    """Estimate each window's up direction: over seconds, all but gravity averages out."""
    mean = acc.mean(axis=2)
    return np.asarray(mean / np.maximum(np.linalg.norm(mean, axis=1, keepdims=True), 1e-9))


def align_to_gravity(vectors: Floats, up: Floats) -> Floats:
    """Project changes onto the vertical, the main horizontal axis, and the other horizontal one.

    The two horizontal axes have no meaningful sign.
    """
    changes = vectors - vectors.mean(axis=2, keepdims=True)
    vertical = up[:, None] @ changes
    horizontal = changes - up[:, :, None] * vertical
    axes = np.linalg.eigh(horizontal @ horizontal.swapaxes(1, 2))[1][:, :, :0:-1]
    return np.concatenate([vertical, axes.swapaxes(1, 2) @ horizontal], axis=1)
