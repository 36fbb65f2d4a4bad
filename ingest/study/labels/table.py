"""Reads labels from a table, whatever its columns for start, end and label are called."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import polars as pl

from ingest.errors import InputError, quoted
from ingest.reader_interface import Source
from ingest.recording import Span
from ingest.sample_rates import Floats
from ingest.study.labels.times import MAX_SECONDS, STOPWATCH, seconds
from ingest.tables.header_detection import TableShape, find_metadata_table, normalize_name
from ingest.tables.table import Table

HEADER = "the line start_s,end_s,label"
_ROLES = {
    "start": "start|begin|beginning|onset|from|tmin|xmin|tstart",
    "end": "end|stop|offset|finish|to|until|tmax|xmax|tend",
    "duration": "duration|dur|length",
    "moment": "time|timestamp|t|elapsed",
}
_UNITS = {
    "s|secs?|seconds?|ss": 1.0,  # before ms: ELAN's "ss.msec" is seconds
    "ms|msecs?|millis|milliseconds?": 1e-3,
    "[uμ]s|usecs?|micros|microseconds?": 1e-6,
    "ns|nanos|nanoseconds?": 1e-9,
    "mins?|minutes?": 60.0,
    "h|hours?": 3600.0,
}
_COUNTS = "samples?|frames?|index|idx|rows?"
_LABEL_NAMES = (  # the best first
    *("label", "labels", "trialtype", "annotation", "activity", "gesture", "behavior"),
    *("behaviour", "class", "event", "eventtype", "stage", "text", "description", "marker"),
    *("category", "name", "type", "value"),
)


@dataclass(frozen=True)
class Timing:
    """What places a label in the recording that it labels, if its time is not in seconds."""

    start_unix_s: float | None = None
    rate_hz: float | None = None  # where all its streams have one rate


def find_header(rows: Sequence[Sequence[str]]) -> TableShape | None:
    for wanted in ("start", "moment"):
        for row in rows:
            if len(row) > 1 and (names := [cell for cell in row if _role(cell) == wanted]):
                return find_metadata_table(rows, {normalize_name(names[0])})
    return None


def has_spans(table: Table, moments: bool) -> bool:
    """Tell whether the header alone shows a table of labels, and not one of samples."""
    roles = set(map(_role, table.names))
    bounded = "start" in roles and bool(roles & {"end", "duration"})
    columns = _label_columns(table)
    if moments and not _is_sampled(table, columns):
        return bounded or any(_holds_words(table, column) for column in columns)
    return bounded and any(_holds_words(table, column) for column in columns)


def read(source: Source, table: Table, timing: Timing) -> list[Span]:
    start, end, duration, moment = (_time_column(table, role) for role in _ROLES)
    # Only a column called a time or an onset marks moments. A start needs its end.
    lone = start is not None and "onset" in _words(table.names[start])
    columns = _label_columns(table)
    bids = lone and duration is not None
    first = moment if start is None else start
    open_ended = start is not None and end is None and duration is None and not lone
    names = [name for name in map(normalize_name, table.names) if name]
    if first is None or open_ended or not (columns or bids) or len(set(names)) < len(names):
        raise InputError(f"a column is missing or repeated. Start the table with {HEADER}.")
    if start is None and _is_sampled(table, columns):
        raise InputError(f"this holds samples, and no spans. Labels start with {HEADER}.")
    first = first if start is not None else _on_shared_clock(table, first, timing)
    starts_s = ends_s = _times_s(table, first, timing)
    last = first
    if end is not None:
        last, ends_s = end, _times_s(table, end, timing, first)
    elif duration is not None:
        last, ends_s = duration, starts_s + np.nan_to_num(_times_s(table, duration, timing, first))

    tiers = _is_elan(table)
    labels = _row_labels(table, columns, tiers, bids)
    checks = [
        (
            first,
            ~(abs(starts_s) < MAX_SECONDS),
            "is not a time. Give seconds from the first sample.",
        ),
        (
            last,
            (ends_s < starts_s) | (~(abs(ends_s) < MAX_SECONDS) & (last == end)),
            "is not at or after the start. Correct it.",
        ),
    ]
    if not (tiers or bids):
        empty = np.array([not own for own in labels], bool)
        checks.append((columns[0], empty, "is empty. Give the span a label."))
    if problems := [
        problem
        for column, faulty, fault in checks
        if faulty.any()
        for problem in table.refuse(column, pl.Series(faulty), fault).problems
    ]:
        raise InputError(*problems)
    if not tiers and len(names) > len({first, last}) + 1:
        used = ", ".join(
            table.title(column) for column in dict.fromkeys([first, last, *columns[:1]])
        )
        source.warn(f"columns other than {used} stay in the original only.")
    return [
        Span(float(start_s), float(end_s), label)
        for start_s, end_s, own in zip(starts_s, ends_s, labels, strict=True)
        for label in own
    ]


def _words(name: str) -> list[str]:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name)).casefold()
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{3})(time(?:stamp)?)\b", r" \1", name))


def _has_word(name: str, words: str) -> bool:
    return any(re.fullmatch(words, word) for word in _words(name))


def _role(name: str) -> str | None:
    if normalize_name(name) in ("starts", "ends"):
        return normalize_name(name)[:-1]
    if len(name) > 60 or len(_words(name)) > 6:
        return None
    return next((role for role, words in _ROLES.items() if _has_word(name, words)), None)


def _scale(name: str) -> float | None:
    if normalize_name(name) in ("starts", "ends"):
        return 1.0
    return next((scale for words, scale in _UNITS.items() if _has_word(name, words)), None)


def _time_column(table: Table, role: str) -> int | None:
    """Choose a role's column: one in seconds before any other unit, and counts last."""
    return min(
        (column for column, name in enumerate(table.names) if _role(name) == role),
        key=lambda c: (_has_word(table.names[c], _COUNTS), _scale(table.names[c]) != 1),
        default=None,
    )


def _on_shared_clock(table: Table, elapsed: int, timing: Timing) -> int:
    """Prefer a Unix time to an app's elapsed time, which starts before the first sample."""
    for column, name in enumerate(table.names):
        if column != elapsed and _role(name) == "moment":
            with suppress(InputError):
                apart_s = _times_s(table, column, timing) - _times_s(table, elapsed, timing)
                if (abs(apart_s) < 60).all():
                    return column
    return elapsed


def _is_elan(table: Table) -> bool:
    """ELAN's export with a header has a column of labels for each tier."""
    return any(name.startswith("Begin Time - ") for name in table.names)


def _holds_words(table: Table, column: int) -> bool:
    return bool(table.text(column).str.contains(r"\p{L}").any())


def _label_columns(table: Table) -> list[int]:
    names = [normalize_name(name) for name in table.names]
    others = [c for c, name in enumerate(table.names) if name and _role(name) is None]
    if _is_elan(table):
        return [column for column in others if names[column] not in ("file", "filepath")]
    named = [names.index(name) for name in _LABEL_NAMES if name in names]
    named = named or [c for c in others if _has_word(table.names[c], "|".join(_LABEL_NAMES))]
    # A lone column of another name is the label, unless it says who or which file.
    who = "participant|subject|speaker|user|person|id|file|filename|sample"
    others = [column for column in others if not _has_word(table.names[column], who)]
    return named or (others if len(others) == 1 else [])


def _is_sampled(table: Table, labels: Sequence[int]) -> bool:
    others = (c for c, name in enumerate(table.names) if c not in labels and _role(name) is None)
    return any(table.text(column).str.contains(r"^-?\d*[.,]\d+$").any() for column in others)


def _row_labels(table: Table, columns: Sequence[int], tiers: bool, bids: bool) -> list[list[str]]:
    texts = [table.text(column).to_list() for column in columns]
    rows = [[own[row] for own in texts] for row in range(len(table))]
    if tiers:
        return [list(filter(None, row)) for row in rows]
    if bids:
        return [[next((text for text in row if text not in ("", "n/a")), "event")] for row in rows]
    return [list(filter(None, row[:1])) for row in rows]


def _times_s(table: Table, column: int, timing: Timing, like: int | None = None) -> Floats:
    """Return seconds from the first sample. A column without a unit has that of `like`."""
    name, texts = table.names[column], table.text(column)
    if len(texts) and texts.str.contains(f"^(?:{STOPWATCH})$".replace(r"\d", "[0-9]")).all():
        return np.array([seconds(text) for text in texts])
    if len(texts) and texts.str.contains(r"^\d{4}-\d\d-\d\d[T ]\d").all():
        return _from_unix(np.array([_unix_s(text) for text in texts]), timing)
    values = table.numbers(column)
    if like is not None and _scale(name) is None and not _has_word(name, _COUNTS):
        name = table.names[like]
    scale = _scale(name)
    if scale is None and _has_word(name, _COUNTS):
        if not timing.rate_hz or _has_word(name, "frames?"):
            raise InputError(
                f"{quoted(name)} counts at a rate that is not known. Give seconds, under {HEADER}."
            )
        return values / timing.rate_hz
    if timing.start_unix_s and len(values):
        for unit in [scale] if scale else [1.0, 1e-3, 1e-6, 1e-9]:
            if (abs(values * unit - timing.start_unix_s) < MAX_SECONDS).all():
                return _from_unix(values * unit, timing)
    return values / round(1 / scale) if scale and scale < 1 else values * (scale or 1.0)


def _unix_s(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _from_unix(times_s: Floats, timing: Timing) -> Floats:
    return (times_s - (timing.start_unix_s or np.nan)).round(6)
