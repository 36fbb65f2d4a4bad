"""Chooses the layout of a table, and reads it. Every container's samples take this path."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from ingest.clock_recovery import RATE_HINT
from ingest.errors import InputError, Problem, quoted
from ingest.layouts import (
    core_motion,
    devices,
    edge_ml,
    empatica,
    generic,
    metawear,
    openbci,
    openwearable,
)
from ingest.layouts import sensor_logger as logger
from ingest.layouts.given_columns import GivenNames, apply_given_names, given_names, naming_hint
from ingest.merge_recordings import NO_SHARED_CLOCK, merge
from ingest.reader_interface import ReadResult, Source
from ingest.recording import Recording, UnknownData
from ingest.stream_kinds import QUANTITY_SPECS, Kind
from ingest.tables.column_names import TIME, UNKNOWN, Column, Layout, parse_column_name
from ingest.tables.one_person import SeveralPeople, is_person_column
from ingest.tables.packed_cells import spread_vectors
from ingest.tables.preamble import apply_preamble
from ingest.tables.split_by_sensor import Part, is_origin_column, split_table
from ingest.tables.table import Table
from ingest.tables.to_recording import build_recording
from ingest.tables.value_hints import apply_value_hints, find_gyroscope
from ingest.unit_inference import ImpossibleOption

LAYOUTS: tuple[Callable[[Source, Table], Layout | None], ...] = (
    logger.layout,
    devices.layout,
    core_motion.layout,
    metawear.layout,
    edge_ml.layout,
    openwearable.layout,
    openbci.layout,
    empatica.layout,
)


def read_table(source: Source, table: Table, container: str) -> ReadResult:
    """Read a table as a recording. `container` names the format if no known program wrote it."""
    return read_tables(source, [table], container)


def read_tables(source: Source, tables: Sequence[Table], container: str) -> ReadResult:
    """Read a container's tables, such as a workbook's sheets, as one recording."""
    tables = [apply_preamble(source, table) for table in tables if len(table)]
    if not source.options.columns or isinstance(source.options.columns, Mapping):
        tables = list(map(spread_vectors, tables))
    if not tables:
        raise InputError("there are no rows of data. Export the recording again.")
    if source.options.rate_hz and len({table.rate_hz for table in tables} - {None}) > 1:
        raise InputError(
            "one rate is given, but the file's signals have several rates of their own. "
            "Remove --rate, or rate_hz in study.toml."
        )
    lengths = [
        len(table) for table in tables if not (table.timeline or any(map(_is_time, table.names)))
    ]
    if source.options.rate_hz and lengths and max(lengths) > 1.5 * min(lengths):
        source.warn(
            f"the given rate was applied to parts of {min(lengths):,} and of {max(lengths):,} "
            "samples. If their rates differ, give each its own file."
        )
    if any(table.decimal == source.options.decimal for table in tables):
        source.used_options.add("decimal")
    parts: list[Part] = []
    failed: list[tuple[Table, InputError]] = []
    for table, given in zip(tables, given_names(source, tables), strict=True):
        try:
            layout = _choose_layout(source, table, given, container)
            parts += split_table(source, _with_grouping_names(table, given), layout)
        except SeveralPeople:
            raise
        except InputError as error:
            failed.append((table, error))
    read: list[Recording] = []
    for table, layout in sorted(parts, key=_has_only_gyroscope):
        accs = [part for part in read if part.stream(Kind.ACC)]
        try:
            read.append(_read_part(source, table, layout, accs[0] if len(accs) == 1 else None))
        except ImpossibleOption:
            raise
        except InputError as error:
            failed.append((table, error))
    problems = [_placed(p, table, len(tables)) for table, error in failed for p in error.problems]
    if problems and not any(part.streams for part in read):
        raise InputError(*dict.fromkeys(problems))
    for problem in problems:
        source.warn(f"{problem.message} Until then, that part is unknown data.", problem.line)
    formats = {layout.format for _, layout in parts}
    recording = read[0] if len(read) == 1 else _merge_parts(source, read, tables)
    unread = tuple(UnknownData(table.name or table.title(0)) for table, _ in failed)
    return ReadResult(
        formats.pop() if len(formats) == 1 else container,
        replace(recording, unknown=recording.unknown + unread),
    )


def _is_time(name: str) -> bool:
    return parse_column_name(name).role == TIME


def _with_grouping_names(table: Table, given: GivenNames) -> Table:
    """Let a column that the contributor calls `side` or `subject` act as one with that header."""
    names = {at: n for at, n in given.items() if is_origin_column(n) or is_person_column(n)}
    if not names:
        return table
    own = table.names or ("",) * len(table.cells)
    return replace(table, names=tuple(names.get(at, name) for at, name in enumerate(own)))


def _has_only_gyroscope(part: Part) -> bool:
    return {"acc", "gyro"} & {column.role for column in part[1].columns} == {"gyro"}


def _read_part(source: Source, table: Table, layout: Layout, beside: Recording | None) -> Recording:
    if layout.complete:
        return build_recording(source, table, layout, beside)
    layout = apply_value_hints(source, table, layout, generic.sensor_in_title(source, table))
    said = len(source.warnings)
    recording = build_recording(source, table, layout, beside)
    again = replace(source, warnings=source.warnings[:said])
    if with_gyroscope := find_gyroscope(again, table, layout, recording):
        recording = build_recording(again, table, with_gyroscope, beside)
        source.warnings[:] = again.warnings
    return recording


def _merge_parts(source: Source, read: Sequence[Recording], tables: Sequence[Table]) -> Recording:
    def warn(message: str) -> None:
        # Signals at the rates that one header states do start together.
        if message != NO_SHARED_CLOCK or not all(table.rate_hz for table in tables):
            source.warn(message)

    return merge(read, warn, join=False)


def _placed(problem: Problem, table: Table, count: int) -> Problem:
    if count == 1 or not table.name:
        return problem
    return replace(problem, message=f"in {quoted(table.name)}, {problem.message}")


def _choose_layout(source: Source, table: Table, given: GivenNames, container: str) -> Layout:
    some = 0 < len(given) < len(table.cells)
    renamed = tuple(given.get(at, name) for at, name in enumerate(table.names))
    seen = replace(table, names=renamed) if some else table
    known = next(filter(None, (recognize(source, seen) for recognize in LAYOUTS)), None)
    layout = known or Layout(container, generic.columns(source, seen))
    layout = replace(layout, rate_hz=layout.rate_hz or table.rate_hz)
    if given:
        return apply_given_names(source, table, layout, given, keep_sides=known is not None)
    short = table.unnamed and not table.is_blank(len(table.cells) - 1)
    if not short and (table.names or known or table.kinds):
        return layout
    # A header that is too short may be out of line anywhere, so only the values are trusted.
    nameless = Layout(container, (Column(UNKNOWN),) * len(table.cells), rate_hz=layout.rate_hz)
    titled = generic.sensor_in_title(source, table)
    guessed = apply_value_hints(
        replace(source, warnings=[]), replace(table, names=()), nameless, titled
    )
    roles = {column.role for column in guessed.columns}
    timed = TIME in roles or layout.rate_hz or table.timeline or source.options.rate_hz
    if not short and (roles == {TIME} or (timed and roles & set(QUANTITY_SPECS))):
        return layout
    cause = f"there is no header, so its columns ({len(table.cells)}) have no meaning"
    if short:
        named = len(table.cells) - table.unnamed
        cause = f"the rows have {len(table.cells)} columns, and the header names {named}"
    shown = roles & set(QUANTITY_SPECS) and not short
    example = ["time", "ppg"][-len(table.cells) :] if len(table.cells) < 3 else None
    hint = naming_hint(_suggested(guessed) if shown else example)
    raise InputError(f"{cause}. {hint}" + ("" if timed else f" If none is the time: {RATE_HINT}"))


def _suggested(layout: Layout) -> list[str]:
    """Write out what the values show of each column, for the contributor to complete."""
    return [
        "_".join(filter(None, [column.role, column.channel]))
        if column.role == TIME or column.role in QUANTITY_SPECS
        else f"other{number}"
        for number, column in enumerate(layout.columns, 1)
    ]
