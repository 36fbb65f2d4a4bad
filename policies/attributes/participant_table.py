"""A study's participants table, in the form that one requester gets."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from policies.access_levels import PARTICIPANTS, Level
from policies.attributes.identifier_detection import (
    find_identifier,
    find_name_or_date,
    is_standard_attribute,
)
from policies.attributes.k_anonymity import generalize
from policies.attributes.names import name_keys, text_keys
from policies.attributes.values import HIDDEN, Cell, exact_cell
from policies.engine import Decision
from policies.release_forms import DEFAULT_SETTINGS, ReleaseForm

People = Mapping[str, Mapping[str, str]]  # each participant's attributes, by any key


@dataclass(frozen=True)
class Attribute:
    title: str
    identifier: str  # why it is never released, if it is a direct identifier
    plain: bool  # it needs no confirming

    @property
    def column_name(self) -> str:
        """The name by which rules refer to it."""
        return f"{PARTICIPANTS}.{self.title}"


@dataclass(frozen=True)
class ParticipantTable:
    form: ReleaseForm  # its channels are the titles
    rows: Mapping[str, tuple[Cell, ...]]

    @property
    def smallest_group(self) -> int:
        """The fewest participants who share a row."""
        return min(Counter(self.rows.values()).values())

    @property
    def description(self) -> str:
        return describe_table(self.form)


def describe_table(form: ReleaseForm) -> str:
    if form.level is Level.FULL:
        return "exact values, without direct identifiers"
    return (
        f"generalized to groups of {form.settings.group_size} or more, without direct identifiers"
    )


def list_attributes(
    people: People, names: Collection[str], has_name: Callable[[str], bool] | None = None
) -> tuple[Attribute, ...]:
    """List and classify the attributes. `names` are the participants', as the files spell them.

    `has_name` tells whether a text names anyone. By default it knows only the people given here.
    """
    has_name = has_name or _name_finder(people, names)
    attributes = []
    for title in sorted({title for own in people.values() for title in own}):
        values = [own.get(title, "") for own in people.values()]
        found = find_identifier(title, values, names)
        plain = not found and is_standard_attribute(title, values)
        if not found and not plain:
            found = find_name_or_date([title, *values], has_name)
        attributes.append(Attribute(title, found, plain))
    return tuple(attributes)


def _name_finder(people: People, names: Collection[str]) -> Callable[[str], bool]:
    keys = name_keys([*((name, {}) for name in names), *(("", own) for own in people.values())])
    return lambda text: not keys.isdisjoint(text_keys(text))


def generalize_people(
    people: People, attributes: Collection[Attribute], first: Callable[[Attribute], bool]
) -> dict[str, dict[str, Cell]]:
    """Build the one generalized table that every `reduced` release of a study is made from.

    Tables that were each generalized from the exact values would single people out when compared.
    The groups are formed on the `first` attributes, so those tell nothing of the others.
    """
    usable = [each for each in attributes if not each.identifier]
    rows = {
        key: {each.title: exact_cell(own.get(each.title, "")) for each in usable}
        for key, own in people.items()
    }
    return generalize_cells(rows, usable, first)


def generalize_cells(
    rows: Mapping[str, Mapping[str, Cell]],
    attributes: Collection[Attribute],
    first: Callable[[Attribute], bool],
) -> dict[str, dict[str, Cell]]:
    """Generalize cells, which may be ranges already. Too few people for one group get no rows."""
    if len(rows) < DEFAULT_SETTINGS.group_size:
        return {}
    cells = {a.title: [own.get(a.title, HIDDEN) for own in rows.values()] for a in attributes}
    stages = [{a.title: cells[a.title] for a in attributes if first(a)}]
    stages += [{a.title: cells[a.title]} for a in attributes if not first(a)]
    columns = generalize(stages, len(rows), DEFAULT_SETTINGS.group_size)
    return {key: {t: c[row] for t, c in columns.items()} for row, key in enumerate(rows)}


def release_table(
    people: People,
    generalized: Mapping[str, Mapping[str, Cell]],
    attributes: Collection[Attribute],
    decision: Decision,
) -> ParticipantTable | None:
    """Build a requester's table of the `attributes` that the contributor allows, or None."""
    titles = tuple(
        each.title
        for each in attributes
        if not each.identifier and decision.dropped.isdisjoint((PARTICIPANTS, each.column_name))
    )
    if decision.level is Level.REDUCED:
        # A row of hidden cells would have to join a group, and so hide that group's cells too.
        people = {key: own for key, own in people.items() if key in generalized}
    min_group = decision.settings.group_size if decision.level is Level.REDUCED else 1
    if decision.level < Level.REDUCED or not titles or len(people) < min_group:
        return None
    if decision.level is Level.FULL:
        columns = {t: [exact_cell(own.get(t, "")) for own in people.values()] for t in titles}
    else:
        columns = {t: [generalized[key].get(t, HIDDEN) for key in people] for t in titles}
        if min(Counter(zip(*columns.values(), strict=True)).values()) < min_group:
            # Some have left, or a rule asks for larger groups.
            columns = generalize([columns], len(people), min_group)
    rows = dict(zip(people, zip(*columns.values(), strict=True), strict=True))
    form = ReleaseForm(PARTICIPANTS, PARTICIPANTS, decision.level, titles, decision.settings)
    return ParticipantTable(form, rows)
