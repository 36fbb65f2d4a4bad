"""Aggregates participants' values and attributes into the numbers of an answer."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field

import numpy as np

from ingest.sample_rates import Floats
from policies.attributes.values import exact_cell
from policies.privacy.mechanism import exact_answer, private_answer
from repository.queries.plan import Plan

Numbers = list[tuple[float, float, float] | None]  # each a value and its interval


@dataclass(slots=True)
class Row:
    """One participant of one study."""

    person: object
    value: Sequence[float] | None = None  # a pipeline's or a script's
    attributes: Mapping[str, str] = field(default_factory=dict)
    labelled: bool = True


def private_numbers(plan: Plan, rows: Iterable[Row], epsilon: float) -> Numbers:
    """Compute the statistic for each group, with noise."""
    groups, head_count = _groups(plan, rows)
    answer = private_answer(
        plan.statistic_for(head_count, epsilon), groups, max(1, head_count), epsilon
    )
    return [astuple(estimate) for group in answer for estimate in group]


def exact_numbers(plan: Plan, rows: Iterable[Row]) -> Numbers:
    groups, _ = _groups(plan, rows)
    if plan.own_bounds:
        lows, highs = zip(*map(astuple, plan.bounds), strict=True)
        groups = [np.clip(values, lows, highs) for values in groups]
    values = (value for group in exact_answer(plan.statistic, groups) for value in group)
    return [None if value is None else (value, value, value) for value in values]


def joined_rows(parts: Sequence[tuple[Plan, Iterable[Row]]]) -> list[Row]:
    """Give each participant of one study a value for each part of a summary, or NaN."""
    values: dict[object, list[float]] = defaultdict(lambda: [math.nan] * len(parts))
    for number, (part, rows) in enumerate(parts):
        for row in rows:
            values[row.person][number] = (_value_of(part, [row]) or [math.nan])[0]
    return [Row(person, value) for person, value in values.items()]


def _groups(plan: Plan, rows: Iterable[Row]) -> tuple[list[Floats], int]:
    """Return each group's values, and the number of people."""
    # Each person is in one group at most, with one value, however many studies they are in.
    people = defaultdict(list)
    for row in rows:
        people[row.person].append(row)
    groups: list[list[Sequence[float]]] = [[] for _ in plan.groups]
    selective = bool(plan.filters or plan.group_by)
    for person_rows in people.values():
        group = _group_of(plan, person_rows) if selective else 0
        if group is not None and (value := _value_of(plan, person_rows)) is not None:
            groups[group].append(value)
    size = max(1, len(plan.bounds))
    return [np.array(values, np.float64).reshape(-1, size) for values in groups], len(people)


def _attribute(person_rows: list[Row], key: str) -> str:
    return next((row.attributes[key] for row in person_rows if row.attributes.get(key)), "")


def _group_of(plan: Plan, person_rows: list[Row]) -> int | None:
    for condition, declared in plan.filters:
        text = _attribute(person_rows, declared.key)
        if math.isnan(index := declared.value_of(text)):
            return None
        if declared.bounds:
            holds = condition.holds(exact_cell(text))
        else:
            holds = (index == declared.value_of(condition.value)) == (condition.operator == "=")
        if not holds:
            return None
    if plan.group_by is None:
        return 0
    index = plan.group_by.value_of(_attribute(person_rows, plan.group_by.key))
    return None if math.isnan(index) else int(index)


def _value_of(plan: Plan, person_rows: list[Row]) -> Sequence[float] | None:
    """Return a person's value, averaged over their studies so a second upload changes nothing."""
    if plan.measure or plan.script or plan.parts:
        values = [row.value for row in person_rows if row.value is not None]
        if len(values) > 1:
            return [sum(each / len(values) for each in part) for part in zip(*values, strict=True)]
        return values[0] if values else None
    if not any(row.labelled for row in person_rows):
        return None
    return [
        plan.attribute.value_of(_attribute(person_rows, plan.attribute.key))
        if plan.attribute
        else 0.0
    ]
