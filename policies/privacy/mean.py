"""The mean of one value for each participant, with pure ε-differential privacy.

The number of participants is public, and neighbouring studies differ in one participant's data,
which may include whether they have a value at all. So each participant is the pair

    (position between the bounds, from -K to K;  K)     if they have a value
    (0; 0)                                              if they have none

Replacing one participant moves the sum of the pairs by at most 2K in L1 distance, just as it would
move the first sum alone. The count therefore costs no extra ε, and nobody gets a default value.
Sums are exact integers, and OpenDP adds discrete Laplace noise to both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from opendp.domains import atom_domain, vector_domain
from opendp.measurements import make_laplace
from opendp.metrics import l1_distance
from opendp.mod import Measurement, enable_features

CONFIDENCE = 0.95
_K = 1 << 24
_CANDIDATES = 40_001


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


def private_mean(
    values: Sequence[float | None], low: float, high: float, epsilon: float
) -> Estimate:
    """The mean of the values that exist, each clamped to the bounds, and its 95% interval."""
    if not (values and math.isfinite(high - low) and low < high and 0 < epsilon < math.inf):
        raise ValueError("a private mean needs participants, finite bounds and an ε above zero")
    middle, half = (low + high) / 2, (high - low) / 2
    present = [value for value in values if value is not None and not math.isnan(value)]
    positions = [round(_K * min(1.0, max(-1.0, (value - middle) / half))) for value in present]
    total, count = (noisy / _K for noisy in laplace(epsilon)([sum(positions), _K * len(present)]))

    position = min(1.0, max(-1.0, total / min(len(values), max(1.0, count))))
    lowest, highest = _interval(total, count, 2 / epsilon)
    ends = (position, min(lowest, position), max(highest, position))
    return Estimate(*(middle + half * end for end in ends))


def laplace(epsilon: float) -> Measurement:
    """Noise for integer sums that one participant can move by 2K, as OpenDP itself accounts it."""
    enable_features("contrib")
    space = vector_domain(atom_domain(T="i64")), l1_distance(T="i64")
    scale = 2 * _K / epsilon
    while True:
        measurement = make_laplace(*space, scale=scale)
        if measurement.map(2 * _K) <= epsilon:  # type: ignore[no-untyped-call]
            return measurement
        scale = math.nextafter(scale, math.inf)


def _interval(total: float, count: float, scale: float) -> tuple[float, float]:
    """Every position p that the noisy sums do not rule out (Fieller's construction).

    If p is the true position, `total - p * count` is pure noise: one Laplace draw less p times
    another, whose tail has a closed form. So the coverage holds for any number of participants.
    """
    candidates, step = np.linspace(-1, 1, _CANDIDATES, retstep=True)
    distance = np.maximum(0, np.abs(total - candidates * count) - abs(count) * step) / scale
    weight = np.clip(np.abs(candidates), 1e-9, 1 - 1e-6)
    tail = (np.exp(-distance) - weight**2 * np.exp(-distance / weight)) / (1 - weight**2)
    plausible = candidates[tail >= 1 - CONFIDENCE]
    return (float(plausible[0]), float(plausible[-1])) if len(plausible) else (-1.0, 1.0)
