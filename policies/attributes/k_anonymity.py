"""k-anonymity by Mondrian: split the people in two while both parts keep at least k.

Cuts and ranges fall on round numbers, so that they do not give away a group's true extremes. Every
column counts as a quasi-identifier.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from policies.attributes.values import HIDDEN, Cell

Group = list[int]  # row numbers
Column = Sequence[Cell]


def generalize(stages: Sequence[Mapping[str, Column]], rows: int, k: int) -> dict[str, list[Cell]]:
    """Generalize each stage's columns within the groups that the earlier stages left.

    So a column's cells never depend on a later stage, and can be released without it.
    """
    groups = [list(range(rows))]
    result = {}
    for columns in stages:
        groups = [part for group in groups for part in _split(group, list(columns.values()), k)]
        for title, cells in columns.items():
            result[title] = described = [HIDDEN] * rows
            for group in groups:
                common = covering_cell([cells[row] for row in group])
                for row in group:
                    described[row] = common
    return result


def _split(everyone: Group, columns: list[Column], k: int) -> Iterator[Group]:
    """Split into groups of at least k. Columns take turns, so none uses up all the splits."""
    pending = [(everyone, 0)]
    while pending:
        group, turn = pending.pop()
        for offset in range(len(columns)):
            if part := _choose_part(group, columns[(turn + offset) % len(columns)], k):
                rest = sorted(set(group) - set(part))
                pending += [(part, turn + offset + 1), (rest, turn + offset + 1)]
                break
        else:
            yield group


def _choose_part(group: Group, column: Column, k: int) -> Group | None:
    """Choose part of the group, if both it and the rest can have at least k people."""
    if len(group) < 2 * k:
        return None
    amounts = {row: low for row in group if (low := column[row].low) is not None}
    if len(amounts) == len(group):
        ranked = sorted(amounts.values())
        # Near the middle if it can be, because an uneven cut leaves fewer for the other columns.
        margin = next((m for m in (max(k, len(group) // 3), k) if ranked[m - 1] < ranked[-m]), None)
        if margin is None:
            return None
        cut = _roundest(ranked[margin - 1], ranked[-margin], ranked[len(ranked) // 2])
        return [row for row in group if amounts[row] < cut]
    keys = {row: "\0number" if row in amounts else column[row].text.casefold() for row in group}
    counts = sorted(Counter(keys.values()).items(), key=lambda item: (-item[1], item[0]))
    chosen = next((key for key, count in counts if k <= count <= len(group) - k), None)
    return None if chosen is None else [row for row in group if keys[row] == chosen]


def _roundest(below: float, above: float, target: float) -> float:
    """Return the roundest number in (`below`, `above`], and of those the nearest to `target`."""
    for step in _round_steps(10 * max(abs(below), abs(above))):
        first, last = math.floor(below / step) + 1, math.floor(above / step)
        cut = round(min(max(round(target / step), first), last) * step, 9)
        if below < cut <= above:
            return cut
    return above


def _round_steps(largest: float) -> Iterator[float]:
    """Yield …100, 50, 10, 5, 1, 0.5… Each is a multiple of the next."""
    top = math.ceil(math.log10(largest))
    for power in range(top, top - 8, -1):
        yield from (10.0**power, 10.0**power / 2)


def covering_cell(cells: list[Cell]) -> Cell:
    """Return one cell that covers all of these, which may be ranges already."""
    if len({c.text.casefold() if c.low is None else (c.low, c.high) for c in cells}) == 1:
        return min(cells, key=lambda cell: cell.text)
    ends = [
        (cell.low, cell.high) for cell in cells if cell.low is not None and cell.high is not None
    ]
    if len(ends) < len(cells):
        return HIDDEN
    least, most = min(low for low, _ in ends), max(high for _, high in ends)
    steps = (size for step in _round_steps(10 * (most - least)) for size in (step, 2 * step))
    step = min(step for step in steps if step >= (most - least) / 4)
    step = max(step, 1.0) if all(end.is_integer() for pair in ends for end in pair) else step
    last = round(most / step, 9)
    top = math.floor(last) + 1 if (most, most) in ends else math.ceil(last)
    low, high = round(math.floor(round(least / step, 9)) * step, 9), round(top * step, 9)
    return Cell(f"{low:.12g} to under {high:.12g}", low, high)
