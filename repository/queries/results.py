"""A query's result as its analyst sees it: its figures, and which of them are mostly noise."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from datetime import datetime
from decimal import Decimal
from uuid import UUID

from policies.privacy.intervals import TOO_WIDE_SHARE, difference, expected_shares, is_too_noisy
from policies.privacy.mechanism import Estimate
from repository.queries.models import Answer
from repository.queries.plan import Plan, Stat
from repository.studies.models import Study
from repository.vault.keys import unseal


@dataclass(frozen=True)
class Figure:
    """One number of an answer. The value is None for an exact answer over nobody."""

    name: str
    value: float | None
    interval: tuple[float, float] | None
    too_noisy: bool = False  # the interval covers most of `possible`, or is narrow by a fluke
    possible: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Result:
    """`figures` is empty until the state is done."""

    id: UUID
    state: str
    studies: tuple[Study, ...]
    plan: Plan
    exact: bool
    repeated: bool
    epsilon: Decimal
    remaining_epsilon: Decimal
    ready_at: datetime | None  # for a script
    cancelled_because: str
    figures: tuple[Figure, ...] = ()
    compared: Sequence[str] | None = None  # two of the groups

    @property
    def difference(self) -> Figure | None:
        compared = self.figures and self.compared
        return _difference(self.figures, self.plan, compared) if compared else None

    @property
    def value(self) -> float | list[float | None] | None:
        """The answer's number, or a list if it has several."""
        values = [figure.value for figure in self.figures]
        return values if len(values) > 1 else next(iter(values), None)

    @property
    def interval(self) -> object:
        intervals = [figure.interval for figure in self.figures]
        return intervals if len(intervals) > 1 else next(iter(intervals), None)

    @property
    def too_noisy(self) -> bool | list[bool]:
        flags = [figure.too_noisy for figure in self.figures]
        return flags if len(flags) > 1 else any(flags)


def figures_of(answer: Answer, head_count: int) -> tuple[Figure, ...]:
    """Open a finished answer. The caller has checked who may see it."""
    assert answer.sealed_result is not None
    stored, plan = unseal(answer.key, "result", answer.sealed_result), answer.plan
    rows = stored["rows"] if "rows" in stored else [stored["numbers"]]
    everyone, groups, epsilon = max(1, head_count), len(plan.groups), float(answer.epsilon)
    ranges = plan.statistic.ranges(everyone)
    flukes = [False] * len(ranges)
    if epsilon:
        # A measure's bounds are loose, so an interval that is narrow only for being cut off at one
        # still spans many times the truth. Any other is a fluke only if the noise spans everything.
        loose = plan.stat in (Stat.MEAN, Stat.SUM) and not plan.scoring
        shares = expected_shares(plan.statistic_for(everyone, epsilon), groups, everyone, epsilon)
        flukes = [share > (TOO_WIDE_SHARE if loose else 1) for share in shares]
    numbers = zip(plan.names, rows, ranges * groups, flukes * groups, strict=True)
    return tuple(_figure(*each) for each in numbers)


def _difference(figures: Sequence[Figure], plan: Plan, compared: Sequence[str]) -> Figure:
    """Subtract the second group's first figure from the first group's."""
    each = len(figures) // len(plan.groups)
    one, other = (figures[each * plan.groups.index(name)] for name in compared)
    width = one.possible[1] - one.possible[0]
    both = [
        Estimate(f.value, *f.interval) for f in (one, other) if f.interval and f.value is not None
    ]
    row = astuple(difference(*both)) if len(both) == 2 else None
    return _figure(" minus ".join(compared), row, (-width, width), one.too_noisy or other.too_noisy)


def _figure(
    name: str, row: Sequence[float] | None, possible: tuple[float, float], too_noisy: bool = False
) -> Figure:
    if row is None:
        return Figure(name, None, None, possible=possible)
    value, low, high = row
    return Figure(
        name, value, (low, high), too_noisy or is_too_noisy(low, high, possible), possible
    )
