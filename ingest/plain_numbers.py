"""Writes numbers for people: never in scientific notation, and with no more digits than hold."""

import math
from decimal import Decimal


def plain(value: float, digits: int = 6, *, commas: bool = True) -> str:
    """Round to significant digits, but keep every digit before the point."""
    if not math.isfinite(value):
        return str(value)
    rounded = f"{value:.0f}" if abs(value) >= 10**digits else f"{value + 0.0:.{digits}g}"
    return format(Decimal(rounded), ",f" if commas else "f")


def rounded_for(value: float, width: float) -> str:
    """Write a value with the digits that an interval of this width supports."""
    if not width:
        return plain(value, 5)
    places = max(0, min(15, 1 - math.floor(math.log10(width))))
    return f"{round(value, places) + 0.0:,.{places}f}"
