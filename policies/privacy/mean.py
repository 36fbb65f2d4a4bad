"""The mean of those who have a value, of one number or of each of a short vector.

For one number, a participant is the pair (position between the bounds, from -1 to 1; 1), or (0; 0)
without a value. Two such pairs are at most 2 apart, just as the positions alone would be. So the
count costs no extra ε, and nobody is given a default value.
"""

from dataclasses import dataclass

import numpy as np

from ingest.sample_rates import Floats
from policies.privacy.bounds import Bounds
from policies.privacy.mechanism import CONFIDENCE, FIXED_POINT_ONE, MARGIN, Estimate, Integers

_SHORTFALL_AS_NOISE = 2.0  # in scales of the count's noise
_CANDIDATES = 2001


@dataclass(frozen=True)
class Mean:
    bounds: tuple[Bounds, ...]

    @property
    def spread(self) -> int:
        return 2 * FIXED_POINT_ONE * len(self.bounds)

    @property
    def weight(self) -> int:
        return self.spread

    def sums(self, values: Floats) -> Integers:
        values = _whole(values)
        totals = [
            np.rint(FIXED_POINT_ONE * bounds.positions(column)).astype(np.int64).sum()
            for bounds, column in zip(self.bounds, values.T, strict=True)
        ]
        return np.array([*totals, FIXED_POINT_ONE * len(self.bounds) * len(values)], np.int64)

    def estimate(self, noisy: Floats, scale: float, everyone: int) -> list[Estimate]:
        size = len(self.bounds)
        count = float(noisy[-1]) / size
        estimates = []
        for bounds, total in zip(self.bounds, noisy.tolist(), strict=False):
            position = min(1.0, max(-1.0, total / likely_count(count, scale / size, everyone)))
            lowest, highest = _interval(total, count, scale, size)
            ends = (position, min(lowest, position), max(highest, position))
            estimates.append(Estimate(*map(bounds.value_at, ends)))
        return estimates

    def exact(self, values: Floats) -> list[float | None]:
        return [float(column.mean()) if len(column) else None for column in _whole(values).T]

    def error(self, scale: float, people: float) -> tuple[float, float]:
        half = max(bounds.half for bounds in self.bounds)
        return MARGIN * scale * half / people, 2 * half

    def ranges(self, everyone: int) -> list[tuple[float, float]]:
        return [(bounds.low, bounds.high) for bounds in self.bounds]


def likely_count(count: float, scale: float, everyone: int) -> float:
    """Estimate how many have a value, ignoring a shortfall small enough to be noise.

    Often everyone has a value, and dividing by the noisy count would then only add error.
    """
    shortfall, noise_margin = everyone - count, _SHORTFALL_AS_NOISE * scale
    return max(
        1.0,
        everyone - (shortfall - noise_margin**2 / shortfall if shortfall > noise_margin else 0.0),
    )


def _whole(values: Floats) -> Floats:
    """Keep those who have every number, since all the numbers share one count."""
    return np.asarray(values[~np.isnan(values).any(axis=1)])


def _interval(total: float, count: float, scale: float, size: int) -> tuple[float, float]:
    """Bound the positions p that the noisy sums do not rule out (Fieller's construction).

    If p is the true position, `total - p * count` is pure noise: one Laplace draw less a share of
    another, whose tail has a closed form. So the coverage holds for any number of participants.
    """
    first, last = -1.0, 1.0
    if count > 0:  # beyond this reach the tail is below 5% whatever the share
        first, last = (float(np.clip((total + s * scale) / count, -1, 1)) for s in (-4.2, 4.2))
    candidates, step = np.linspace(first, last, _CANDIDATES, retstep=True)
    distance = np.maximum(0, np.abs(total - candidates * count) - abs(count) * step) / scale
    share = np.clip(np.abs(candidates) / size, 1e-9, 1 - 1e-6)
    tail = (np.exp(-distance) - share**2 * np.exp(-distance / share)) / (1 - share**2)
    plausible = candidates[tail >= 1 - CONFIDENCE]
    return (float(plausible[0]), float(plausible[-1])) if len(plausible) else (-1.0, 1.0)
