"""A median by the exponential mechanism, which is finer than a histogram's bins.

A single noisy choice has no interval. So part of ε goes on a histogram, which gives the interval,
and the rest on choosing among narrow cells inside it.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from opendp.domains import atom_domain, vector_domain
from opendp.measurements import make_noisy_max
from opendp.measures import max_divergence
from opendp.metrics import linf_distance
from opendp.mod import Measurement, enable_features

from ingest.sample_rates import Floats
from policies.privacy.bounds import Bounds
from policies.privacy.mechanism import Estimate, Integers
from policies.privacy.quantile import Quantile

CELLS = 256
HISTOGRAM_SHARE = 0.5  # of ε. A power of two, so that the two shares add up exactly
BETTER_FROM = 60.0  # people in a group, times ε. docs/privacy.md has the comparison


@dataclass(frozen=True)
class Median(Quantile):
    sums_share = HISTOGRAM_SHARE

    def refine(self, values: Floats, rough: list[Estimate], epsilon: float) -> list[Estimate]:
        """Choose a cell of the interval. The interval is already private, so it may be used."""
        (found,) = rough
        edges = np.linspace(found.low, found.high, CELLS + 1)
        excess = self.excess(values, edges)
        # Someone who changes group moves each group's excess by half as much, so ε covers all.
        cell = noisy_minimum(2, epsilon)(excess.tolist())
        return [replace(found, value=float(edges[cell : cell + 2].mean()))]

    def excess(self, values: Floats, edges: Floats) -> Integers:
        """Count, for each cell, how many more lie on one side of it than elsewhere, or give 0.

        A participant who gains or loses a value moves it by 1 at most, and a changed value by 2.
        """
        ordered = np.sort(self.bounds.clamp(values[:, 0]))
        below = np.searchsorted(ordered, edges[:-1], side="left")
        above = len(ordered) - np.searchsorted(ordered, edges[1:], side="right")
        return np.asarray(np.maximum(0, 2 * np.maximum(below, above) - len(ordered)), np.int64)


def best_quantile(bounds: Bounds, q: float, people: float, epsilon: float) -> Quantile:
    """Choose the method and its bins from public facts."""
    if q == 0.5 and people * epsilon >= BETTER_FROM:
        return Median(bounds, q, Quantile.bins_for(people, HISTOGRAM_SHARE * epsilon))
    return Quantile(bounds, q, Quantile.bins_for(people, epsilon))


@lru_cache(maxsize=256)
def noisy_minimum(distance: int, epsilon: float) -> Measurement:
    """Build the choice among scores that a participant moves by `distance`. OpenDP checks it."""
    enable_features("contrib")
    space = vector_domain(atom_domain(T="i64")), linf_distance(T="i64")
    scale = 2 * distance / epsilon
    while True:
        measurement = make_noisy_max(*space, max_divergence(), scale, negate=True)
        if measurement.map(distance) <= epsilon:  # type: ignore[no-untyped-call]
            return measurement
        scale = math.nextafter(scale, math.inf)
