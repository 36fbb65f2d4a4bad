"""The limits to which each participant's value is clamped. They are never read off the data."""

from dataclasses import dataclass

import numpy as np

from ingest.errors import InputError
from ingest.plain_numbers import plain
from ingest.sample_rates import Floats

_MAX_BOUND = 1e15


@dataclass(frozen=True)
class Bounds:
    low: float
    high: float

    def __post_init__(self) -> None:
        size = max(abs(self.low), abs(self.high))
        if not (self.high - self.low > max(1e-9 * size, 1e-15) and size <= _MAX_BOUND):
            raise InputError(
                f"The bounds are {plain(self.low)} and {plain(self.high)}. Give a low and then "
                f"a higher number, each within ±{plain(_MAX_BOUND)}."
            )

    @property
    def half(self) -> float:
        return (self.high - self.low) / 2

    def clamp(self, values: Floats) -> Floats:
        return np.clip(values, self.low, self.high)

    def positions(self, values: Floats) -> Floats:
        """Scale values to run from -1 at the low bound to 1 at the high one."""
        return np.clip((self.clamp(values) - self.low) / self.half - 1, -1, 1)

    def value_at(self, position: float) -> float:
        return min(self.high, self.low + self.half * (position + 1))
