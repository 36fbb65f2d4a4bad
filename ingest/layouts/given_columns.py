"""Applies the contributor's `columns`: a name for each column, or new names for some."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ingest.errors import InputError, quoted
from ingest.reader_interface import Source
from ingest.tables.column_names import (
    SKIP,
    Layout,
    parse_column_name,
    parse_given_columns,
    split_name,
)
from ingest.tables.table import Table

GivenNames = dict[int, str]  # by column


def naming_hint(names: Sequence[str] | None = None) -> str:
    names = names or ("time", "acc_x", "acc_y", "acc_z")
    listed = ", ".join(f'"{name}"' for name in names)
    return (
        f'Name each one, with "" to leave it out, as in --columns {",".join(names)}, or '
        f"columns = [{listed}] in study.toml."
    )


def given_names(source: Source, tables: Sequence[Table]) -> list[GivenNames]:
    """Find the columns of each table that the contributor has named."""
    given = source.options.columns
    source.used_options.add("columns")
    if isinstance(given, Mapping):
        return _by_name(source, given, tables)
    if not given:
        return [{} for _ in tables]
    widths = [len(table.cells) for table in tables]
    if len(tables) > 1 and len(given) == sum(widths):
        places = iter(range(len(given)))
        return [
            {
                at: given[t.positions[at] if t.positions else next(places)]
                for at in range(len(t.cells))
            }
            for t in tables
        ]
    found = [_by_position(given, table) for table in tables]
    if not any(found) or (len(tables) > 1 and any(table.positions for table in tables)):
        raise InputError(
            f"{len(given)} columns are named, but the file has {sum(widths)}. {naming_hint()}"
        )
    return found


def _by_position(given: Sequence[str], table: Table) -> GivenNames:
    width = len(table.cells)
    spare_named = any(name.strip() for name in given[width:])
    if spare_named or not all(table.is_blank(index) for index in range(len(given), width)):
        return {}
    return dict(enumerate([*given, *[""] * width][:width]))


def _by_name(source: Source, given: Mapping[str, str], tables: Sequence[Table]) -> list[GivenNames]:
    """Match names exactly, or else by their words, without regard to case and unit."""
    found: list[GivenNames] = [{} for _ in tables]
    titles = {
        (nth, at): table.title(at)
        for nth, table in enumerate(tables)
        for at in range(len(table.cells))
    }
    for old, new in given.items():
        words, unit = split_name(old)
        places = [place for place, title in titles.items() if title == old.strip()] or [
            (nth, at)
            for (nth, at), title in titles.items()
            if words in (split_name(title)[0], split_name(f"{tables[nth].name} {title}")[0])
            and unit.casefold() in ("", split_name(title)[1].casefold())
        ]
        for nth, at in places:
            found[nth][at] = new
        if not places:
            close = difflib.get_close_matches(old, titles.values(), 1)
            names = ", ".join(map(quoted, close or list(dict.fromkeys(titles.values()))[:12]))
            message = f"columns names {quoted(old)}, which the file does not have. It has {names}."
            if not source.shared_options or (close and close[0] not in given):  # a slip
                raise InputError(f"{message} Correct the name, or remove it.")
            if not any(found):
                source.warn(message)
    return found


def apply_given_names(
    source: Source, table: Table, layout: Layout, given: GivenNames, *, keep_sides: bool
) -> Layout:
    """Apply the given column names, keeping what the format knows, such as a bone sensor."""
    columns = list(layout.columns)
    for at, column in zip(given, parse_given_columns(tuple(given.values())), strict=True):
        header = parse_column_name(table.names[at] if table.names else "")
        swapped = header.role == column.role and header.channel != column.channel
        if swapped and column.channel in ("x", "y", "z") and len(given) == len(columns):
            source.warn(
                f"the header has {table.names[at]!r} where {given[at]!r} is given. "
                "The given name was used; check the order of the columns."
            )
        unit = column.unit or (header.unit if column.role != SKIP else "")
        side = column.side or (columns[at].side if keep_sides else "")
        columns[at] = replace(column, unit=unit, side=side)
    pairs = zip(columns, layout.columns, strict=True)
    stated = {
        parse_column_name(name).role for name in given.values() if parse_column_name(name).unit
    }
    agreed = {new.role for new, own in pairs if new.role == own.role} - stated
    units = {quantity: unit for quantity, unit in layout.units.items() if quantity in agreed}
    return replace(layout, columns=tuple(columns), units=units)
