"""Chart geometry for queries: an answer's bars or dots, and the expected error against ε."""

import math
from dataclasses import dataclass

from repository.queries.error_estimates import Estimate
from repository.queries.plan import Stat
from repository.queries.services import Result


@dataclass(frozen=True)
class Mark:
    """One figure's bar or dot, with its interval. Positions are percentages of the axis."""

    name: str
    value: str
    interval: str
    at: float = 0.0
    low: float = 0.0
    high: float = 0.0


@dataclass(frozen=True)
class Chart:
    marks: tuple[Mark, ...]
    bars: bool
    axis: tuple[str, str] | None  # None if the figures have different axes


def chart_of(result: Result) -> Chart:
    plan = result.plan
    ends = [end for figure in result.figures for end in figure.interval or ()]
    bars = plan.stat not in (Stat.MEAN, Stat.QUANTILE)
    shared = bars or len(set(plan.bounds)) == 1
    marks, axis = [], (0.0, 0.0)
    for number, figure in enumerate(result.figures):
        if figure.value is None or figure.interval is None:
            marks.append(Mark(figure.name, "", ""))
            continue
        bounds = None if bars else plan.bounds[number % len(plan.bounds)]
        extent = [
            *(ends if shared else figure.interval),
            *([bounds.low, bounds.high] if bounds else [0]),
        ]
        axis = min(extent), max(extent)
        numbers = (figure.value, *figure.interval)
        value, low, high = (
            _rounded(each, figure.interval[1] - figure.interval[0]) for each in numbers
        )
        positions = (
            round(100 * (each - axis[0]) / (axis[1] - axis[0] or 1), 2) for each in numbers
        )
        marks.append(
            Mark(figure.name, value, "" if result.exact else f"{low} to {high}", *positions)
        )
    labels = (_rounded(axis[0], 0), _rounded(axis[1], 0))
    return Chart(tuple(marks), bars and axis[0] == 0, labels if shared else None)


def _rounded(value: float, width: float) -> str:
    """Format a value with no more digits than an interval of this width supports."""
    if not width:
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return f"{value:,.{max(0, min(12, 1 - math.floor(math.log10(width))))}f}"


@dataclass(frozen=True)
class TradeOffPoint:
    epsilon: str
    error: str
    width: float  # a percentage of the largest error
    chosen: bool
    affordable: bool


def trade_off(estimate: Estimate) -> list[TradeOffPoint]:
    """List the expected error at the chosen ε, and at some values on either side of it."""
    if estimate.exact:
        return []
    chosen = float(estimate.epsilon)
    epsilons = sorted({0.25, 0.5, 1.0, 2.0, 3.0, chosen})
    errors = estimate.errors_at(epsilons)
    return [
        TradeOffPoint(
            f"{epsilon:g}",
            f"±{error:,.3g}" if error < 1000 else f"±{error:,.0f}",
            round(100 * error / (max(errors) or 1), 2),
            epsilon == chosen,
            epsilon <= estimate.remaining_epsilon,
        )
        for epsilon, error in zip(epsilons, errors, strict=True)
    ]
