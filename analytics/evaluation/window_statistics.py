"""The usual statistics of a window, for estimators that take a row of features."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.recording import BLOCK_VALUES
from ingest.sample_rates import Floats
from ingest.stream_kinds import XYZ

PERCENTILES = (0, 10, 50, 90, 100)
OCTAVES = 7  # below half the rate: at 50 Hz they reach down to 0.2 Hz
_FLOOR = 1e-6  # keeps the logarithm of a constant signal finite


def window_statistics(windows: NDArray[Any], channels: Sequence[str]) -> Floats:
    """Describe each channel, and each three-axis sensor's magnitude, by level, spread and spectrum.

    `windows` is shaped (windows, channels, samples). A row depends on its own window alone.
    """
    axes = defaultdict(list)
    for number, (sensor, _, channel) in enumerate(name.partition(".") for name in channels):
        if channel in XYZ:
            axes[sensor].append(number)
    vectors = [numbers for numbers in axes.values() if len(numbers) == len(XYZ)]
    step = max(1, BLOCK_VALUES // (windows.shape[1] * windows.shape[2]))
    batches = (windows[first : first + step] for first in range(0, len(windows), step))
    return np.concatenate([_statistics(each.astype(np.float64), vectors) for each in batches])


def _statistics(values: Floats, vectors: Sequence[Sequence[int]]) -> Floats:
    magnitudes = (np.linalg.norm(values[:, numbers], axis=1, keepdims=True) for numbers in vectors)
    values = np.concatenate([values, *magnitudes], axis=1)
    mean, spread = values.mean(axis=2), values.std(axis=2) + _FLOOR
    changes = values - mean[..., None]
    scaled = changes / spread[..., None]
    power = np.abs(np.fft.rfft(scaled * np.hanning(values.shape[2] + 2)[1:-1])) ** 2
    shares = power / (power.sum(axis=2, keepdims=True) + _FLOOR)
    frequencies = np.linspace(0, 1, shares.shape[2])
    edges = np.unique(np.ceil(shares.shape[2] / 2.0 ** np.arange(OCTAVES + 1)).astype(int))
    columns = [
        mean,
        np.log(spread),
        np.log(np.abs(np.diff(values, prepend=values[..., :1])).mean(axis=2) + _FLOOR),
        *np.percentile(changes, PERCENTILES, axis=2),
        (scaled * scaled * scaled).mean(axis=2),
        np.log((scaled * scaled).var(axis=2) + 0.1),
        *(shares[..., first:end].sum(axis=2) for first, end in pairwise(edges)),
        frequencies[shares.argmax(axis=2)],
        shares @ frequencies,
        -(shares * np.log(shares + _FLOOR)).sum(axis=2),
        *(
            (scaled[:, a] * scaled[:, b]).mean(axis=1)
            for numbers in vectors
            for a, b in combinations(numbers, 2)
        ),
    ]
    return np.column_stack(columns)
