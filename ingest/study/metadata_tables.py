"""Reads the small tables beside the recordings: labels, participants and reference values."""

import csv
import io
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ingest.errors import InputError, Problem, quoted
from ingest.reader_interface import Source
from ingest.recording import Span
from ingest.study.labels import audacity, elan, textgrid
from ingest.study.labels import table as label_table
from ingest.study.labels.table import Timing
from ingest.study.manifest import Consent
from ingest.tables.csv_parser import FindShape, read_delimited
from ingest.tables.excel_parser import is_workbook, read_workbook
from ingest.tables.header_detection import find_metadata_table, normalize_name
from ingest.tables.table import Table
from ingest.tables.text_encoding import head_text, read_utf8

ID_NAMES = ("participant", "participantid", "subject", "subjectid", "id")
SAME_AS = "same_as"  # the column that says who a participant was in an earlier version
MAX_LABEL_BYTES = 16 << 20  # of a file that is tried as labels though its name does not say so

_LABEL_FORMATS = (
    (textgrid.recognizes, textgrid.read),
    (elan.recognizes, elan.read),
    (audacity.recognizes, audacity.read),
)


@dataclass(frozen=True)
class ParticipantRow:
    attributes: Mapping[str, str]
    consent: Consent | None = None
    same_as: str = ""


def read_records(source: Source, known: Collection[str], expected: str) -> Table:
    """Read a table whose header has one of the `known` names."""
    return _read_table(source, lambda rows: find_metadata_table(rows, known), expected)


def _read_table(source: Source, find_shape: FindShape, expected: str) -> Table:
    if is_workbook(source):
        table, other_sheets = read_workbook(source, find_shape)
        if table is not None and other_sheets:
            source.warn(f"only one sheet is read, not {', '.join(map(quoted, other_sheets))}.")
    else:
        table = read_delimited(source, find_shape)
    if table is None:
        raise InputError(f"there is no header. Start the table with {expected}.")
    return table


def labels_csv(spans: Sequence[Span], *, decimals: int, line_ending: str) -> bytes:
    """Write spans as the UTF-8 table that `read_labels` reads."""
    # Adding zero turns -0.0 into 0.0.
    rows = ((f"{s.start_s + 0.0:.{decimals}f}", f"{s.end_s:.{decimals}f}", s.label) for s in spans)
    table = io.StringIO()
    csv.writer(table, lineterminator=line_ending).writerows([("start_s", "end_s", "label"), *rows])
    return table.getvalue().encode()


def read_labels(source: Source, timing: Timing | None = None) -> tuple[Span, ...]:
    """Read spans in any label format, in seconds from the first sample of what they label."""
    spans = _read_spans(source, timing or Timing())
    return tuple(replace(span, label=unicodedata.normalize("NFC", span.label)) for span in spans)


def _read_spans(source: Source, timing: Timing) -> list[Span]:
    text = "" if is_workbook(source) else read_utf8(source).decode()
    for recognizes, read in _LABEL_FORMATS:
        if recognizes(text):
            return read(text)
    if elan.recognizes_export(text):
        return elan.read_export(text)
    table = _read_table(source, label_table.find_header, label_table.HEADER)
    return label_table.read(source, table, timing)


def holds_labels(source: Source, *, moments: bool = False) -> bool:
    """Tell by its content whether a file that could be a recording is a label file.

    With `moments`, a table of times and words counts too, though it has no ends.
    """
    source = replace(source, warnings=[], used_options=set())
    if source.size > MAX_LABEL_BYTES:
        return False
    head = head_text(source.file.read(8192))
    if head and (textgrid.recognizes(head) or elan.recognizes(head)):
        return True
    try:
        text = read_utf8(source).decode() if head else ""
        if audacity.recognizes(text) or elan.recognizes_export(text):
            # Rows of numbers have these shapes too, but no words, or no time between two of them.
            spans = read_labels(source)
            worded = all(any(map(str.isalpha, span.label)) for span in spans)
            lasting = any(span.end_s > span.start_s for span in spans)
            has_text = any(span.label != audacity.UNNAMED for span in spans)
            return worded and (has_text if audacity.recognizes(text) else lasting)
        if not (head or is_workbook(source)):
            return False
        return label_table.has_spans(_read_table(source, label_table.find_header, ""), moments)
    except InputError:
        return False


def read_participant_ids(source: Source) -> list[str]:
    table = read_records(source, ID_NAMES, "a line such as participant,age,consent")
    names = [normalize_name(name) for name in table.names]
    column = next(names.index(name) for name in ID_NAMES if name in names)
    return [unicodedata.normalize("NFC", text) for text in table.text(column) if text]


def read_participants(source: Source, known: Collection[str]) -> dict[str, ParticipantRow]:
    """Read each participant's row. Any doubt about who consented to what is an error."""
    table = read_records(source, ID_NAMES, "a line such as participant,age,consent")
    names = [normalize_name(name) for name in table.names]
    id_column = next(names.index(name) for name in ID_NAMES if name in names)
    problems = [
        Problem(f"the column {quoted(title)} is there twice. Rename one.")
        for index, title in enumerate(table.names)
        if names[index] and names[index] in names[:index]
    ] + [
        Problem(
            f"the column {quoted(title)} would be ignored. Name it consent, with share or "
            "aggregate in each row, or give it a name without that word."
        )
        for name, title in zip(names, table.names, strict=True)
        if "consent" in name and "consent" not in names
    ]
    spelled = {name.strip().casefold(): name for name in known}
    same_as = normalize_name(SAME_AS)
    rows: dict[str, ParticipantRow] = {}
    for row, line in enumerate(table.lines.tolist()):
        cells = [unicodedata.normalize("NFC", table.text_at(c, row)) for c in range(len(names))]
        name = spelled.get(cells[id_column].casefold())
        stated = cells[names.index("consent")].casefold() if "consent" in names else ""
        who = quoted(cells[id_column])
        if stated not in ("", *Consent):
            message = f"consent is {quoted(stated)}. Write share or aggregate."
            problems.append(Problem(message, line=line))
        elif not stated and Consent.AGGREGATE in map(str.casefold, cells):
            message = "aggregate is outside the consent column. Put it there."
            problems.append(Problem(message, line=line))
        elif name is None and stated == Consent.AGGREGATE:
            message = (
                f"{who} consented to aggregates only, but no file belongs to that name. "
                "Spell it as the files do, or remove the row."
            )
            problems.append(Problem(message, line=line))
        elif name is None:
            source.warn(f"{who} has no recording, so the row stays in the original only.", line)
        elif name in rows:
            problems.append(Problem(f"{who} has a second row. Keep one.", line=line))
        else:
            attributes = {
                table.title(column): cell
                for column, cell in enumerate(cells)
                if cell not in ("", "n/a")  # BIDS marks a missing value so
                and column != id_column
                and names[column] not in ("consent", same_as)
            }
            earlier = cells[names.index(same_as)] if same_as in names else ""
            rows[name] = ParticipantRow(attributes, Consent(stated) if stated else None, earlier)
    # A column that marks only the exceptions is clear. One that answers for some is not.
    if not problems and any(row.consent is Consent.SHARE for row in rows.values()):
        problems += [
            Problem(f"{quoted(name)} has no consent, where others have. Write share or aggregate.")
            for name in known
            if name not in rows or rows[name].consent is None
        ]
    if problems:
        raise InputError(*problems)
    if absent := [name for name in known if name not in rows]:
        source.warn(
            f"{len(absent)} participants have no row, such as {quoted(absent[0])}. "
            "The study's consent applies to them."
        )
    return rows


def read_truth(source: Source, paths: Collection[str]) -> dict[str, dict[str, float]]:
    """Read each file's reference values, by measure. Columns of text are ignored."""
    table, files = _truth_rows(source, paths)
    measures = {}
    for column, title in enumerate(table.names):
        texts = table.text(column)
        if normalize_name(title) != "file" and texts.str.contains(r"^[-+]?[\d.,]+$").any():
            measures[title.strip().casefold()] = table.numbers(column)
    truth: dict[str, dict[str, float]] = {}
    for row, (path, line) in enumerate(zip(files, table.lines.tolist(), strict=True)):
        if path is None:
            source.warn("no recording has this row's file name, so it is left out.", line)
        elif path in truth:
            raise InputError(Problem(f"{quoted(path)} has a second row. Keep one.", line=line))
        else:
            truth[path] = {
                name: float(own[row]) for name, own in measures.items() if np.isfinite(own[row])
            }
    return truth


def filter_truth_table(source: Source, paths: Collection[str]) -> str:
    """Return a truth table as CSV, with only the rows about these files.

    A row that matches no file goes too, since it may be a withdrawn participant's, misspelt.
    """
    table, files = _truth_rows(source, paths)
    kept = (row for row, path in enumerate(files) if path)
    rows = ([table.text_at(column, row) for column in range(len(table.names))] for row in kept)
    out = io.StringIO()
    csv.writer(out).writerows([table.names, *rows])
    return out.getvalue()


def _truth_rows(source: Source, paths: Collection[str]) -> tuple[Table, list[str | None]]:
    """Return the table, and the file that each row is about."""
    table = read_records(source, {"file"}, "a line such as file,steps")
    column = [normalize_name(title) for title in table.names].index("file")
    known = {path.casefold(): path for path in paths}

    def find(cell: str) -> str | None:
        parts = unicodedata.normalize("NFC", cell).casefold().replace("\\", "/").split("/")
        endings = ("/".join(parts[first:]) for first in range(len(parts)))
        return next((known[ending] for ending in endings if ending in known), None)

    return table, [find(table.text_at(column, row)) for row in range(len(table))]
