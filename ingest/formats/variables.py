"""Turns named arrays, as MATLAB, NumPy and JSON files hold them, into channels.

Arrays of one length form a table, with the time vector that is nearest to them in the file's tree.
Single values are never copied into the recording: they only give a rate, a unit or a sensor's name.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.formats.container_parts import extended, keep_in_original
from ingest.layouts.channels import Channel, read_channels
from ingest.reader_interface import ReadResult, Source
from ingest.tables.column_names import (
    LABEL,
    SIDE_WORDS,
    TIME,
    parse_column_name,
    sensor_mentioned_in,
    split_name,
)
from ingest.tables.header_detection import normalize_name

Path = tuple[str, ...]

_RATE = (
    r"(?:fs|sr|srate|sfreq|rate|hz|freq(?:uency)?|samp(?:le|ling)?(?:rate|freq(?:uency)?))(?:hz)?"
)
_PERIOD_MS = re.compile(r"(sampl(e|ing))?(interval|period)ms")
_NAME_LIST = re.compile(
    r"(col(umn)?|ch(an(nel)?)?|var(iable)?|sig(nal)?|field|data|feature)?(s|names?|labels?)"
    r"|header|axes|electrodes"
)
_PLAIN_MATRIX = re.compile(r"|data|values?|samples?|signals?|x|arr\d+|array|matrix")
_MAX_SETTING_LENGTH = 4  # a vector this short with no time is an offset or the like


@dataclass(frozen=True, eq=False)
class Variable:
    path: Path
    values: NDArray[Any] | None  # numbers or text; None: of a type that cannot be read
    unit: str = ""
    by_rows: bool = False  # the first axis is known to be time

    @property
    def key(self) -> str:
        return normalize_name(self.path[-1]) if self.path else ""

    @property
    def array(self) -> NDArray[Any]:
        return np.empty(0) if self.values is None else self.values

    @property
    def is_text(self) -> bool:
        return self.array.dtype.kind in "OU"

    @property
    def is_clock(self) -> bool:
        return self.array.ndim == 1 and bool(self.path) and is_time_name(self.path[-1])


def is_time_name(name: str) -> bool:
    return parse_column_name(name).role == TIME


def array_variable(path: Path, array: NDArray[Any]) -> Variable:
    """Bring an array of any type to plain numbers or text, without axes of length 1."""
    array, kind = np.squeeze(array), array.dtype.kind
    if array.ndim > 2 or kind not in "biufMmSU":
        return Variable(path, None)
    if kind in "Mm":
        ticks = array.astype(f"{kind}8[ns]").astype(np.int64)
        absent = np.isnat(array)
        return Variable(path, np.where(absent, np.nan, ticks) if absent.any() else ticks, "ns")
    if kind in "SU":
        data = np.strings.encode(array, errors="replace") if kind == "U" else array
        return Variable(
            path, np.asarray(np.strings.strip(np.strings.decode(data, errors="replace")))
        )
    whole = kind != "f" and array.max(initial=0) < 2**63
    with np.errstate(all="ignore"):
        return Variable(path, array.astype(np.int64 if whole else np.float64, copy=False))


def read_variables(
    source: Source, variables: Sequence[Variable], container: str, advice: str = ""
) -> ReadResult | None:
    """Read the arrays that hold samples, or return None if there is none."""
    settings = [v for v in variables if v.values is not None and not v.values.ndim]
    arrays = [v for v in variables if v.array.ndim and v.array.size]
    widths = {length for v in arrays if v.array.ndim == 2 for length in v.array.shape}
    lists = [v for v in arrays if _describes_columns(v) and len(v.array) in widths]
    signals = _by_rows([v for v in arrays if v not in lists], lists)
    unread = [v for v in variables if v.values is None]
    unread += (v for v in settings if parse_column_name(v.key).role == LABEL)
    tables = {}
    for (scope, length), members in _tables(signals).items():
        brief = length <= _MAX_SETTING_LENGTH and not any(v.is_clock for v in members)
        if brief or all(v.is_text or v.is_clock for v in members):
            unread += members
        else:
            tables[scope, length] = members
    if not tables:
        return None
    count = sum(v.array.size // len(v.array) for members in tables.values() for v in members)
    source.limits.check("columns", count, "the number of columns")
    rates = _rates(source, tables, settings)
    channels: list[Channel] = []
    for (scope, length), members in tables.items():
        group = " ".join(filter(None, [".".join(scope), _sensor_setting(scope, settings)]))
        unit = _unit_setting(members, settings)
        if not scope and len(members) == 1 and _is_bare_matrix(members[0], lists):
            members = [replace(members[0], path=())]  # so that its columns' names are asked for
        for variable in members:
            own_unit = variable.unit or ("" if variable.is_clock else unit)
            channels += (
                replace(c, unit=c.unit or own_unit, group=group, rate_hz=rates.get((scope, length)))
                for c in _channels(variable, scope, lists)
            )
    reading = read_channels(source, channels, container)
    kinds = [(stream.kind, stream.side) for stream in reading.recording.streams]
    numbered = any(part.isdecimal() for scope, _ in tables for part in scope)
    if numbered and len(set(kinds)) < len(kinds):
        source.warn(
            "the items of a list were read as sensors worn together. If they are trials, save "
            "each as its own file."
        )
    names = list(dict.fromkeys(".".join(v.path) or "array" for v in unread))
    advice = advice if any(v.values is None for v in unread) else ""
    return extended(reading, unknown=keep_in_original(source, names, advice))


def _is_bare_matrix(variable: Variable, lists: list[Variable]) -> bool:
    return variable.array.ndim == 2 and not lists and bool(_PLAIN_MATRIX.fullmatch(variable.key))


def _describes_columns(variable: Variable) -> bool:
    named = _NAME_LIST.fullmatch(variable.key) or variable.key in ("unit", "units")
    if not (named and variable.is_text and variable.array.ndim == 1):
        return False
    # Labels for each sample repeat, and the names of columns do not.
    return "unit" in variable.key or len(set(variable.array)) == len(variable.array)


def _by_rows(signals: list[Variable], lists: list[Variable]) -> list[Variable]:
    """Make each matrix's rows its samples, as a time vector or names show, else the long way."""
    clocks = {len(v.array) for v in signals if v.is_clock}
    widths = {len(v.array) for v in lists}

    def turned(variable: Variable) -> Variable:
        if variable.array.ndim == 1 or variable.by_rows:
            return variable
        rows, columns = ((n in clocks, n not in widths, n) for n in variable.array.shape)
        return replace(variable, values=variable.array.T) if columns > rows else variable

    return list(map(turned, signals))


def _tables(signals: list[Variable]) -> dict[tuple[Path, int], list[Variable]]:
    clocks: dict[int, set[Path]] = defaultdict(set)
    for variable in signals:
        if variable.is_clock:
            clocks[len(variable.array)].add(variable.path[:-1])
    groups: dict[tuple[Path, int], list[Variable]] = defaultdict(list)
    for variable in signals:
        path, length = variable.path, len(variable.array)
        above = [path[:end] for end in range(len(path)) if path[:end] in clocks[length]]
        # Without any clock, each struct may have a rate of its own.
        scope = () if len(clocks[length]) == 1 else above[-1] if above else path[:-1]
        groups[scope, length].append(variable)
    tables: dict[tuple[Path, int], list[Variable]] = defaultdict(list)
    for (_, length), members in groups.items():
        scope = members[0].path[:-1]
        for variable in members:
            scope = scope[: _shared_depth(scope, variable.path[:-1])]
        tables[scope, length] += members
    return tables


def _shared_depth(one: Path, other: Path) -> int:
    pairs = enumerate(zip(one, other, strict=False))
    return next((at for at, (a, b) in pairs if a != b), min(len(one), len(other)))


def _nearest(path: Path, candidates: list[Variable]) -> list[Variable]:
    """Return the candidates that are closest to `path` in the tree, preferring its ancestors'."""

    def closeness(variable: Variable) -> tuple[int, bool]:
        depth = _shared_depth(path, variable.path[:-1])
        return depth, depth == len(variable.path) - 1

    best = max(map(closeness, candidates), default=None)
    return [variable for variable in candidates if closeness(variable) == best]


def _rates(
    source: Source, tables: dict[tuple[Path, int], list[Variable]], settings: list[Variable]
) -> dict[tuple[Path, int], float]:
    """Give each table without a clock the rate that is named after it, or else the nearest one."""
    numbers = [v for v in settings if not v.is_text and 1e-6 < v.array < 1e7]
    numbers = [
        Variable((*v.path[:-1], "fs"), np.asarray(1000 / v.array))
        if _PERIOD_MS.fullmatch(v.key)
        else v
        for v in numbers
    ]
    scopes = {scope for scope, _ in tables}
    claims: dict[Variable, list[tuple[Path, int]]] = defaultdict(list)
    for (scope, length), members in tables.items():
        if any(v.is_clock for v in members):
            continue
        parts = {part for v in members for part in v.path}
        words = {normalize_name(word) for part in parts for word in (part, part.split("_")[0])}
        own = "|".join(words - {""})
        named = [
            v for v in numbers if own and re.fullmatch(f"({own}){_RATE}|{_RATE}({own})", v.key)
        ]
        foreign = {other for other in scopes if other != scope[: len(other)]}
        plain = [v for v in numbers if re.fullmatch(_RATE, v.key) and v.path[:-1] not in foreign]
        found = _nearest(scope, named or plain)
        if len({float(v.array) for v in found}) == 1:
            claims[found[0]].append((scope, length))
    rates: dict[tuple[Path, int], float] = {}
    for setting, claimants in claims.items():
        longest = max(length for _, length in claimants)
        rates |= {table: float(setting.array) for table in claimants if table[1] == longest}
        if any(length != longest for _, length in claimants):
            source.warn(
                f"the arrays differ in length, so the rate in {'.'.join(setting.path)!r} was used "
                "for the longest only. Save a rate for each, named as in acc_fs."
            )
    return rates


def _texts(scope: Path, settings: list[Variable], keys: tuple[str, ...]) -> list[str]:
    return [str(v.array) for v in settings if v.is_text and v.path[:-1] == scope and v.key in keys]


def _sensor_setting(scope: Path, settings: list[Variable]) -> str:
    keys = ("sensor", "sensortype", "sensorname", "type", "kind", "name")
    texts = _texts(scope, settings, keys) + _texts(scope[:-1], settings, keys)
    return next(filter(None, map(sensor_mentioned_in, texts)), "")


def _unit_setting(members: list[Variable], settings: list[Variable]) -> str:
    """Return the unit that is stated beside one array, or beside x, y and z."""
    measured = [v for v in members if not v.is_clock and not v.is_text]
    if len(measured) > 1 and any(v.key not in ("x", "y", "z") for v in measured):
        return ""
    scope = measured[0].path[:-1]
    stated = _texts(scope, settings, ("unit", "units", f"{measured[0].key}unit"))
    return next(iter(stated or _texts(scope[:-1], settings, ("unit", "units"))), "")


def _channels(variable: Variable, scope: Path, lists: list[Variable]) -> list[Channel]:
    sides = [part for part in scope if SIDE_WORDS.keys() & split_name(part)[0]]
    name, array = ".".join([*sides, *variable.path[len(scope) :]]), variable.array
    if array.ndim == 1:
        return [Channel(name, array)]
    fitting = _nearest(variable.path[:-1], [v for v in lists if len(v.array) == array.shape[1]])
    names = next((v.array for v in fitting if "unit" not in v.key), None)
    units = next((v.array for v in fitting if "unit" in v.key), [""] * array.shape[1])
    plain = _PLAIN_MATRIX.fullmatch(normalize_name(name))
    if names is None:
        titles = [f"{name}_{at}" if name else "" for at in range(array.shape[1])]
    else:
        titles = [str(own) if plain or is_time_name(own) else f"{name}.{own}" for own in names]
    return [Channel(title, array[:, at], str(units[at])) for at, title in enumerate(titles)]
