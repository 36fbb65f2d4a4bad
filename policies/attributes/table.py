"""A study's participants table, in the form that one requester gets."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from policies.attributes.cells import Cell, exact
from policies.attributes.generalization import generalize
from policies.attributes.identifiers import find_identifier, is_plain
from policies.engine import Decision
from policies.forms import Form
from policies.levels import PARTICIPANTS, Level

People = Mapping[str, Mapping[str, str]]  # each participant's attributes, by any key


@dataclass(frozen=True)
class Attribute:
    title: str
    identifier: str  # why it never leaves, if it is one
    plain: bool  # it needs no confirming

    @property
    def column_name(self) -> str:
        """How rules name it."""
        return f"{PARTICIPANTS}.{self.title}"


@dataclass(frozen=True)
class ParticipantTable:
    form: Form  # its channels are the titles
    rows: Mapping[str, tuple[Cell, ...]]

    @property
    def smallest_group(self) -> int:
        """The fewest participants who share a row."""
        return min(Counter(self.rows.values()).values())

    @property
    def description(self) -> str:
        return describe_table(self.form)


def describe_table(form: Form) -> str:
    if form.level is Level.FULL:
        return "exact values, without direct identifiers"
    return (
        f"generalized to groups of {form.settings.group_size} or more, without direct identifiers"
    )


def list_attributes(people: People, names: Collection[str]) -> tuple[Attribute, ...]:
    """`names` are the participants' own, as the study's files spell them."""
    attributes = []
    for title in sorted({title for own in people.values() for title in own}):
        values = [own.get(title, "") for own in people.values()]
        found = find_identifier(title, values, names)
        attributes.append(Attribute(title, found, not found and is_plain(title, values)))
    return tuple(attributes)


def release_table(
    people: People,
    attributes: Collection[Attribute],
    decision: Decision,
    confirmed: Callable[[Attribute], bool],
    guarded: Collection[str] = (),
) -> ParticipantTable | None:
    """None if nothing of it may leave.

    `guarded` has each column that any rule drops for anyone. Those are generalized last, so every
    requester gets some columns of one and the same table, and two copies tell no more together.
    """
    usable = [each for each in attributes if not each.identifier and confirmed(each)]
    kept = [a for a in usable if decision.dropped.isdisjoint((PARTICIPANTS, a.column_name))]
    least = decision.settings.group_size if decision.level is Level.REDUCED else 1
    if decision.level < Level.REDUCED or not kept or len(people) < least:
        return None
    columns = {a.title: [exact(own.get(a.title, "")) for own in people.values()] for a in usable}
    if decision.level is Level.REDUCED:
        stages = [{a.title: columns[a.title] for a in usable if a.column_name not in guarded}]
        stages += [{a.title: columns[a.title]} for a in usable if a.column_name in guarded]
        columns = generalize(stages, len(people), least)
    titles = tuple(each.title for each in kept)
    rows = dict(zip(people, zip(*(columns[title] for title in titles), strict=True), strict=True))
    form = Form(PARTICIPANTS, PARTICIPANTS, decision.level, titles, decision.settings)
    return ParticipantTable(form, rows)
