"""What follows from estimates that are already private, and so costs no ε."""

import math

from policies.privacy.joint import Joint
from policies.privacy.mechanism import Estimate, Statistic, noise_scale

TOO_WIDE_SHARE = 0.5


def is_too_noisy(low: float, high: float, possible: tuple[float, float]) -> bool:
    """Tell whether an interval covers most of the possible answers."""
    return high - low > TOO_WIDE_SHARE * (possible[1] - possible[0])


def expected_shares(
    statistic: Statistic, groups: int, everyone: int, epsilon: float
) -> list[float]:
    """Return the share of its range that each number's interval is expected to span.

    This is before the interval is cut off at a bound, and with everyone in the one group.
    """
    scale = noise_scale(statistic, groups, epsilon)
    parts = statistic.parts if isinstance(statistic, Joint) else ((statistic, 1),)
    return [
        2 * part.error(scale / factor, everyone)[0] / (high - low)
        for part, factor in parts
        for low, high in part.ranges(everyone)
    ]


def difference(one: Estimate, other: Estimate) -> Estimate:
    """Subtract the estimates of two groups, whose noise is independent.

    Each end joins the two margins on its side in quadrature, which keeps the lopsidedness
    of a ratio's interval.
    """
    value = one.value - other.value
    below = math.hypot(one.value - one.low, other.high - other.value)
    above = math.hypot(one.high - one.value, other.value - other.low)
    return Estimate(value, value - below, value + above)
