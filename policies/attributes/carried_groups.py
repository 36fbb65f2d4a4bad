"""Carries generalized groups forward, so that tables which hold the same people can be joined.

Recordings link a person's rows in any two tables. So a person keeps the cells that were first
published for them, and gains a cell only together with enough others who have all the same cells.
Every mapping here is by person, with the same key in every table.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from policies.attributes.k_anonymity import covering_cell
from policies.attributes.participant_table import (
    Attribute,
    People,
    generalize_cells,
    generalize_people,
)
from policies.attributes.values import HIDDEN, Cell, exact_cell
from policies.release_forms import DEFAULT_SETTINGS

Row = dict[str, Cell]
Rows = Mapping[str, Mapping[str, Cell]]
_MIN_GROUP = DEFAULT_SETTINGS.group_size


@dataclass(frozen=True)
class PublishedTable:
    """A study's frozen rows, and the exact values of the same people."""

    rows: Rows
    people: People


def carry_forward(
    people: People,
    attributes: Collection[Attribute],
    first: Callable[[Attribute], bool],
    earlier: Sequence[PublishedTable],
) -> dict[str, Row]:
    """Generalize a table as `generalize_people` does, keeping the groups of `earlier` tables.

    Those come oldest first. Newcomers are grouped among themselves, and get no row if too few.
    """
    titles = [each.title for each in attributes if not each.identifier]
    newcomers = {key: own for key, own in people.items() if not _has_row(key, earlier)}
    rows = generalize_people(newcomers, attributes, first)
    for group in _returning_groups(people, earlier):
        row = {}
        for title in titles:
            values = _values(people, group, title)
            kept = _kept_cell(group, title, values, earlier)
            row[title] = kept or _added_cell(group, values, earlier)
        if len(group) >= _MIN_GROUP or set(row.values()) != {HIDDEN}:
            rows |= {key: dict(row) for key in group}
    return rows


def regroup(
    table: PublishedTable,
    attributes: Collection[Attribute],
    first: Callable[[Attribute], bool],
    earlier: Sequence[PublishedTable],
) -> dict[str, Row]:
    """Repair a table that was generalized without regard to the `earlier` ones.

    Every cell is one that was published for that person before, or a wider one. So whoever has
    the old tables learns no new cell.
    """
    groups = _returning_groups(table.rows, earlier)
    if not groups:
        return {key: dict(row) for key, row in table.rows.items()}
    rows: dict[str, Row] = {}
    for group in groups:
        rows |= _regroup_returning(group, table, earlier)
    newcomers = [key for key in table.rows if not _has_row(key, earlier)]
    too_few: dict[str, Mapping[str, Cell]] = {}
    for group in _group_by(newcomers, lambda key: frozenset(table.rows[key].items())):
        if len(group) >= _MIN_GROUP:
            rows |= {key: dict(table.rows[key]) for key in group}
        else:
            too_few |= {key: table.rows[key] for key in group}
    frozen = [each for each in attributes if any(each.title in row for row in too_few.values())]
    return rows | generalize_cells(too_few, frozen, first)


def _regroup_returning(
    group: list[str], table: PublishedTable, earlier: Sequence[PublishedTable]
) -> dict[str, Row]:
    """Restore a group's earlier cells. Other columns stay where enough of the group share them."""
    kept, added = {}, []
    for title in dict.fromkeys(title for key in group for title in table.rows[key]):
        cell = _kept_cell(group, title, _values(table.people, group, title), earlier)
        if all(table.rows[key].get(title, HIDDEN) == HIDDEN for key in group):
            kept[title] = HIDDEN
        elif cell:
            kept[title] = cell
        else:
            added.append(title)
    rows: dict[str, Row] = {}
    for part in _group_by(group, lambda key: tuple(table.rows[key].get(t) for t in added)):
        own = table.rows[part[0]] if len(part) >= _MIN_GROUP else {}
        row = kept | {title: own.get(title, HIDDEN) for title in added}
        if len(group) >= _MIN_GROUP or set(row.values()) != {HIDDEN}:
            rows |= {key: dict(row) for key in part}
    return rows


def _returning_groups(keys: Iterable[str], earlier: Sequence[PublishedTable]) -> list[list[str]]:
    """Group those who have an earlier row by all the cells that were published for them."""

    def published(key: str) -> Hashable:
        cells = (pair for table in earlier for pair in table.rows.get(key, {}).items())
        return frozenset(pair for pair in cells if pair[1] != HIDDEN)

    return _group_by((key for key in keys if _has_row(key, earlier)), published)


def _kept_cell(
    group: list[str], title: str, values: list[Cell], earlier: Sequence[PublishedTable]
) -> Cell | None:
    """Return the group's earlier cell, or None if the column is new to them.

    A cell that a correction made untrue is hidden for the whole group, so as not to show whose
    value moved. A hidden cell stays hidden, since filling it in would describe whoever has left.
    """
    rows = (table.rows.get(key, {}) for table in earlier for key in group)
    cells = [row[title] for row in rows if title in row]
    if not cells:
        return None
    cell = next((each for each in cells if each != HIDDEN), HIDDEN)
    return cell if all(_covers(cell, value) for value in values) else HIDDEN


def _added_cell(group: list[str], values: list[Cell], earlier: Sequence[PublishedTable]) -> Cell:
    """Return the group's cell in a new column. A column that was only renamed keeps its cell."""
    if len(group) < _MIN_GROUP:
        return HIDDEN
    for table in earlier:
        for title in table.rows.get(group[0], {}):
            if _values(table.people, group, title) == values:
                return _kept_cell(group, title, values, earlier) or HIDDEN
    # It may be an old column in another unit, where a narrower cell would describe the absent.
    return covering_cell(values) if _is_complete(group, earlier) else HIDDEN


def _is_complete(group: list[str], earlier: Sequence[PublishedTable]) -> bool:
    """Tell whether the group still has everyone who shared a row with it."""
    members = set(group)
    for table in earlier:
        shared = {frozenset(table.rows[key].items()) for key in members & table.rows.keys()}
        others = (row for key, row in table.rows.items() if key not in members)
        if any(frozenset(row.items()) in shared for row in others):
            return False
    return True


def _covers(cell: Cell, value: Cell) -> bool:
    if cell.low is None or cell.high is None or value.low is None:
        return cell.text.casefold() == value.text.casefold()
    return cell.low == value.low or cell.low < value.low < cell.high


def _values(people: People, group: list[str], title: str) -> list[Cell]:
    return [exact_cell(people.get(key, {}).get(title, "")) for key in group]


def _has_row(key: str, earlier: Sequence[PublishedTable]) -> bool:
    return any(key in table.rows for table in earlier)


def _group_by(keys: Iterable[str], feature: Callable[[str], Hashable]) -> list[list[str]]:
    groups = defaultdict(list)
    for key in keys:
        groups[feature(key)].append(key)
    return list(groups.values())
