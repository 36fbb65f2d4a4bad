"""Refuses a file that holds several people: one's consent would then cover the other's data."""

import re

from ingest.errors import InputError, Problem, quoted
from ingest.reader_interface import Source
from ingest.stream_kinds import QUANTITY_SPECS
from ingest.tables.column_names import Layout
from ingest.tables.header_detection import normalize_name
from ingest.tables.table import Table

_PERSON = re.compile(
    r"(participant|subject|subj|user|person|patient|proband)(id|name|no|number)?|pid"
)
_NUMBERED = re.compile(r"(?i)(?<![a-z])(?:participant|subject|subj?|patient|p)[-_ ]?(\d{1,9})")
_REMEDY = "Give each participant their own file."


class SeveralPeople(InputError):
    """A file holds more than one person, so no part of it may be kept as one person's."""


def is_person_column(name: str) -> bool:
    return _PERSON.fullmatch(normalize_name(name)) is not None


def note_person(source: Source, field: str, value: str) -> None:
    """Note whose a part of the file is, and refuse the file if another part is someone else's."""
    first = source.people.setdefault(normalize_name(field), value)
    if first.casefold() != value.casefold():
        raise SeveralPeople(
            f"{quoted(field)} is {quoted(first)} in one part of the file, and {quoted(value)} in "
            f"another. {_REMEDY} If these are one person, name them alike."
        )


def check_one_person(source: Source, table: Table, layout: Layout) -> None:
    for index, name in enumerate(table.names):
        if not is_person_column(name):
            continue
        people = table.text(index)
        named = people.filter(people != "")
        if named.n_unique() > 1:
            row = ((people != named[0]) & (people != "")).arg_true()[0]
            message = f"{quoted(name)} changes here. {_REMEDY}"
            raise SeveralPeople(Problem(message, line=int(table.lines[row])))
        if len(named):
            note_person(source, name, named[0])
    sensors = (c.sensor for c in layout.columns if c.role in QUANTITY_SPECS or c.channel)
    for name in (table.name, *sensors):
        if found := _NUMBERED.search(name):
            note_person(source, "the participant's number", str(int(found[1])))
