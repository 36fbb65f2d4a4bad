"""Chart geometry for queries: an answer's bars or dots, and the expected error against ε."""

from collections.abc import Sequence
from dataclasses import dataclass

from ingest.plain_numbers import plain, rounded_for
from policies.privacy.guarantee import TOO_NOISY
from repository.queries.error_estimates import Estimate
from repository.queries.plan import Plan, Stat
from repository.queries.results import Figure, Result
from repository.queries.summaries import Released


@dataclass(frozen=True)
class Mark:
    """One figure's bar or dot, with its interval. Positions are percentages of the axis."""

    name: str
    value: str  # blank if there is none to show
    interval: str
    at: float = 0.0
    low: float = 0.0
    high: float = 0.0
    too_noisy: bool = False

    @property
    def instead(self) -> str:
        return TOO_NOISY if self.too_noisy else "nobody"


@dataclass(frozen=True)
class Chart:
    marks: tuple[Mark, ...]
    bars: bool
    axis: tuple[str, str] | None  # None if the figures have different axes
    unit: str

    @property
    def too_noisy(self) -> bool:
        return any(mark.too_noisy for mark in self.marks)


def chart_of(plan: Plan, figures: Sequence[Figure], *, exact: bool = False) -> Chart:
    bars = plan.stat not in (Stat.MEAN, Stat.QUANTILE)
    return _chart(figures, plan.unit, exact=exact, bars=bars)


def difference_chart(result: Result) -> Chart | None:
    if not result.difference:
        return None
    return _chart([result.difference], result.plan.unit, exact=result.exact, bars=False)


def summary_charts(released: Released | None) -> list[tuple[str, Chart]]:
    parts = released.parts if released else ()
    return [(part.plan.title, chart_of(part.plan, part.figures)) for part in parts]


def _chart(figures: Sequence[Figure], unit: str, *, exact: bool, bars: bool) -> Chart:
    ends = [end for figure in figures for end in figure.interval or ()]
    shared = bars or len({figure.possible for figure in figures}) == 1
    marks, axis = [], (0.0, 0.0)
    for figure in figures:
        if figure.value is None or figure.interval is None:
            marks.append(Mark(figure.name, "", ""))
            continue
        extent = [*(ends if shared else figure.interval), *([0] if bars else figure.possible)]
        axis = min(extent), max(extent)
        numbers = (figure.value, *figure.interval)
        value, low, high = (rounded_for(each, numbers[2] - numbers[1]) for each in numbers)
        at, start, end = (
            round(100 * (each - axis[0]) / (axis[1] - axis[0] or 1), 2) for each in numbers
        )
        value, interval = "" if figure.too_noisy else value, "" if exact else f"{low} to {high}"
        marks.append(Mark(figure.name, value, interval, at, start, end, figure.too_noisy))
    labels = (plain(axis[0], 3), plain(axis[1], 3))
    return Chart(tuple(marks), bars and axis[0] == 0, labels if shared else None, unit)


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
            plain(epsilon, 12, commas=False),
            f"±{plain(error, 3)}",
            round(100 * error / (max(errors) or 1), 2),
            epsilon == chosen,
            epsilon <= estimate.remaining_epsilon,
        )
        for epsilon, error in zip(epsilons, errors, strict=True)
    ]
