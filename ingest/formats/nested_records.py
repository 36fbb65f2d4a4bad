"""Flattens nested objects and lists, as JSON and MATLAB hold them, into named arrays."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import quoted
from ingest.formats.variables import Path, Variable, array_variable, is_time_name
from ingest.reader_interface import Source
from ingest.tables.column_names import LABEL, parse_column_name, sensor_mentioned_in
from ingest.tables.header_detection import is_value
from ingest.tables.one_person import is_person_column, note_person

_Columns = dict[Path, list[Any]]
_SCALARS = (str, int, float, bool, type(None))
_MAX_VECTOR = 4  # a list this short is one sample's axes
_MAX_SECTIONS, _MIN_SECTION_ROWS = 32, 17
_MIN_KEYED_RECORDS = 20


def flatten(source: Source, node: Any, path: Path = ()) -> Iterator[Variable]:
    source.limits.check("nesting", len(path), "the depth of nested values")
    if isinstance(node, np.ndarray | np.generic):
        if names := node.dtype.names:
            fields: Any = node
            yield from flatten(source, {name: fields[name] for name in names}, path)
        elif node.dtype.kind == "O":
            yield from flatten(source, np.squeeze(node).tolist(), path)
        else:
            yield array_variable(path, np.asarray(node))
    elif isinstance(node, dict):
        if records := _indexed_records(node):
            yield from flatten(source, records, path)
        else:
            for key, value in node.items():
                yield from flatten(source, value, (*path, _text(key)))
    elif isinstance(node, list):
        yield from _list(source, node, path)
    elif node is not None:
        if path and is_person_column(path[-1]):
            note_person(source, path[-1], _text(node))
        values = _array([node])
        yield Variable(path, None if values is None else values.reshape(()))


def _indexed_records(node: dict[str, Any]) -> list[dict[str, Any]] | None:
    """Return the rows of a table that is keyed by its index, as pandas and Firebase write them."""
    values = list(node.values())
    if node.keys() == {"schema", "data"} and isinstance(rows := node["data"], list):
        if not rows or not all(isinstance(row, dict) for row in rows):
            return None
        records = [{key: row[key] for key in row if key != "index"} for row in rows]
        return _with_index(records, [row["index"] for row in rows if "index" in row])
    if {"columns", "data"} <= node.keys() <= {"columns", "data", "index"}:
        names, rows = node["columns"], node["data"]
        if not (isinstance(names, list) and isinstance(rows, list) and rows):
            return None
        if any(not isinstance(row, list) or len(row) != len(names) for row in rows):
            return None
        index = node["index"] if isinstance(node.get("index"), list) else []
        return _with_index([dict(zip(map(str, names), row, strict=True)) for row in rows], index)
    if not values or not all(isinstance(value, dict) and value for value in values):
        return None
    index = list(values[0])
    if len(index) > len(node) and all(list(v) == index for v in values) and _is_index(index):
        return _with_index([{name: node[name][at] for name in node} for at in index], index)
    if any(isinstance(v, list | np.ndarray) and len(v) > _MAX_VECTOR for v in values[0].values()):
        return None
    if len(node) > 1 and _is_index(list(node)):
        return _with_index(values, list(node))
    alike = len(node) >= _MIN_KEYED_RECORDS and all(v.keys() == values[0].keys() for v in values)
    return values if alike and any(map(is_time_name, values[0])) else None


def _is_index(keys: list[str]) -> bool:
    return all(map(is_value, keys))


def _with_index(records: list[dict[str, Any]], index: list[Any]) -> list[dict[str, Any]]:
    """Add an index as the records' time, unless they have one or it only numbers them."""
    stamps = _array(index)
    if stamps is None or len(index) != len(records) or any(map(is_time_name, records[0])):
        return records
    name = "time"
    if stamps.dtype.kind == "i" and len(index) > 1 and stamps[0] < 10**9:
        steps = np.diff(stamps)
        if (steps == 1).all():
            return records
        name = "index" if np.median(steps) == 1 else name
    return [{name: stamp} | record for stamp, record in zip(index, records, strict=True)]


def _list(source: Source, items: list[Any], path: Path) -> Iterator[Variable]:
    types = set(map(type, items)) - {type(None)}
    if types == {dict} and not _are_sections(items):
        yield from _records(source, [item or {} for item in items], path)
    elif types == {list} and _has_header(items):
        rows = [dict(zip(items[0], row, strict=True)) for row in items[1:]]
        yield from _records(source, rows, path)
    elif (values := _array(items)) is not None:
        yield Variable(path, values)
    elif types == {list} and (matrix := _matrix(items)) is not None and matrix.dtype.kind != "O":
        yield array_variable(path, matrix)
    elif types == {list} and len(items) > _MAX_SECTIONS:  # rows of text and numbers
        for at, column in enumerate(_transposed(source, items)):
            yield Variable((*path[:-1], f"{path[-1]}_{at}" if path else ""), _array(column))
    elif len(items) <= _MAX_SECTIONS:
        for number, item in enumerate(items, 1):
            yield from flatten(source, item, (*path, str(number)) if len(items) > 1 else path)
    else:
        yield Variable(path, None)


def _has_header(rows: list[Any]) -> bool:
    names = rows[0]
    if len(rows) < 2 or any(row is None or len(row) != len(names or ()) for row in rows):
        return False
    words = all(type(name) is str and not is_value(name) for name in names)
    return words and len(set(names)) == len(names) and any(type(c) is not str for c in rows[1])


def _are_sections(records: list[Any]) -> bool:
    """Tell a few objects that each hold a whole sensor or trial from rows of samples."""

    def longest(node: Any) -> int:
        if isinstance(node, dict):
            return max(map(longest, node.values()), default=0)
        return node.size if isinstance(node, np.ndarray) else len(node) if type(node) is list else 0

    def is_stamped(node: Any) -> bool:
        return isinstance(node, dict) and any(
            (is_time_name(key) and isinstance(value, _SCALARS)) or is_stamped(value)
            for key, value in node.items()
        )

    if len(records) > _MAX_SECTIONS:
        return False
    first = records[0] or {}
    packets = len(records) > _MAX_VECTOR and is_stamped(first)
    timed_rows = any(type(rows) is list and rows and is_stamped(rows[0]) for rows in first.values())
    labelled = timed_rows and any(parse_column_name(key).role == LABEL for key in first)
    return not (packets or labelled) and max(map(longest, records)) >= _MIN_SECTION_ROWS


def _records(source: Source, records: list[dict[str, Any]], path: Path) -> Iterator[Variable]:
    columns: _Columns = {}
    yield from _gather(source, records, path, (), columns)
    clocks = [key for key, cells in columns.items() if _is_clock(key, cells)]
    clock = min(clocks, key=lambda key: parse_column_name(key[-1]).unsure, default=None)
    # Lists of equal lengths hold the same samples. A list of times shows that they are samples.
    lists: dict[tuple[int, ...], list[Path]] = defaultdict(list)
    for key, cells in columns.items():
        if any(type(cell) is list for cell in cells):
            lists[tuple(len(cell) if type(cell) is list else 0 for cell in cells)].append(key)
    batches = {n: keys for n, keys in lists.items() if _are_samples(n, keys, columns)}
    batched = set(chain.from_iterable(batches.values()))
    rest = {key: cells for key, cells in columns.items() if key not in batched}
    for counts, keys in batches.items():
        scope = (*path, keys[0][-1]) if len(batches) > 1 else path
        yield from _batches(source, {k: columns[k] for k in keys}, counts, rest, clock, scope)
    own = [_column(source, (*path, *key), cells) for key, cells in rest.items()]
    if not batches or any(not v.is_text and not v.is_clock for v in own):
        yield from own


def _gather(
    source: Source, records: list[dict[str, Any]], path: Path, inner: Path, columns: _Columns
) -> Iterator[Variable]:
    """Collect each key's values. Objects that only some records have, with a time, stand apart."""
    source.limits.check("nesting", len(path) + len(inner), "the depth of nested values")
    keys = dict.fromkeys(chain.from_iterable(records))
    source.limits.check("columns", len(columns) + len(keys), "the number of columns")
    size = (len(columns) + len(keys)) * len(records) * 8
    source.limits.check("parsed_bytes", size, "the table's size in bytes")
    for key in keys:
        cells, own = [record.get(key) for record in records], (*inner, _text(key))
        types = set(map(type, cells)) - {type(None)}
        if np.ndarray in types:
            cells = [c.tolist() if type(c) is np.ndarray else c for c in cells]
        if types != {dict}:
            columns[own] = cells
            continue
        present = [cell for cell in cells if cell is not None]
        if len(present) < len(cells) and any(map(is_time_name, present[0])):
            yield from _records(source, present, (*path, *own))
        else:
            yield from _gather(source, [cell or {} for cell in cells], path, own, columns)


def _is_clock(key: Path, cells: list[Any]) -> bool:
    return is_time_name(key[-1]) and all(isinstance(cell, _SCALARS) for cell in cells)


def _are_samples(counts: tuple[int, ...], keys: list[Path], columns: _Columns) -> bool:
    """Tell lists of successive samples from lists of one sample's channels."""
    lists = [cell for cell in columns[keys[0]] if type(cell) is list and cell]
    if not lists:
        return False
    names = [key[-1].casefold() for key in keys]
    if isinstance(lists[0][0], dict | list) or any(map(is_time_name, names)):
        return True
    if "samples" in names or {"x", "y", "z"} <= {name[-1:] for name in names}:
        return True
    if len(set(counts) - {0}) > 1:  # unless they are several sensors' axes
        return max(counts) > 2 * _MAX_VECTOR
    matrix = _matrix(lists[:2000]) if len(lists) > 1 and len(lists[0]) > _MAX_VECTOR else None
    if matrix is None or matrix.dtype.kind == "O":
        return False
    # A signal runs on from the end of one list into the next. Channels each follow themselves.
    with np.errstate(all="ignore"):
        values = np.nan_to_num(matrix.astype(np.float64))
        onward = np.abs(values[1:, 0] - values[:-1, -1]).mean()
        return bool(onward < 0.7 * np.abs(np.diff(values, axis=0)).mean())


def _batches(
    source: Source,
    lists: _Columns,
    counts: tuple[int, ...],
    rest: _Columns,
    clock: Path | None,
    scope: Path,
) -> Iterator[Variable]:
    """Join the lists of samples in successive records, and give each sample a time."""
    joined: list[Variable] = []
    for key, cells in lists.items():
        samples = [sample for cell in cells if type(cell) is list for sample in cell]
        if all(type(sample) is dict for sample in samples):
            joined += _records(source, samples, (*scope, *key))
        else:
            joined.append(_column(source, (*scope, *key), samples))
    if clock and not any(v.is_clock for v in joined):
        filled = [(cell, count) for cell, count in zip(rest[clock], counts, strict=True) if count]
        stamps, sizes = _array([cell for cell, _ in filled]), np.array([n for _, n in filled])
        if stamps is not None:
            yield Variable((*scope, clock[-1]), _spread(source, stamps, sizes))
    yield from joined
    for key, cells in rest.items():  # a label, or the name of the sensor
        if key != clock and all(type(cell) is str for cell in cells):
            distinct = set(cells)
            label = parse_column_name(key[-1]).role == LABEL
            if (
                label
                or 1 < len(distinct) < len(cells) / 2
                or all(map(sensor_mentioned_in, distinct))
            ):
                texts = np.array(list(map(_text, cells)), object)
                yield Variable((*scope, *key), np.repeat(texts, counts))


def _spread(source: Source, stamps: NDArray[Any], counts: NDArray[np.int64]) -> NDArray[Any]:
    """Space each record's samples from its timestamp up to the next. A gap stays a gap."""
    repeated = np.repeat(stamps, counts)
    if stamps.dtype.kind == "O" or counts.max() == 1 or len(stamps) < 2:
        return repeated
    with np.errstate(all="ignore"):
        periods = np.diff(stamps) / counts[:-1]
        usual = float(np.median(periods))
    if not 0 < usual < 1e15:
        return repeated
    source.warn("several samples share each timestamp, and were spaced evenly up to the next.")
    periods = np.append(np.where((periods > 0) & (periods < 1.5 * usual), periods, usual), usual)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    offsets = within * np.repeat(periods, counts)
    nanoseconds = stamps.dtype.kind == "i" and stamps[0] > 2**53
    return np.asarray(repeated + (offsets.round().astype(np.int64) if nanoseconds else offsets))


def _column(source: Source, path: Path, cells: list[Any]) -> Variable:
    if not any(type(cell) is list for cell in cells):
        return Variable(path, _array(cells))
    if not all(cell is None or type(cell) is list for cell in cells):
        return Variable(path, None)
    matrix = _matrix(_transposed(source, cells))
    if matrix is None:
        return Variable(path, None)
    if len(matrix) > _MAX_VECTOR and path:
        source.warn(
            f"each list in {quoted(path[-1])} was read as one sample of {len(matrix)} channels. "
            'If it holds successive samples, call it "samples".'
        )
    variable = Variable(path, matrix.T, by_rows=True)
    return replace(variable, values=matrix[0]) if len(matrix) == 1 else variable


def _transposed(source: Source, rows: Sequence[list[Any] | None]) -> list[list[Any]]:
    width = max(len(row or ()) for row in rows)
    source.limits.check("columns", width, "the number of columns")
    source.limits.check("parsed_bytes", width * len(rows) * 8, "the table's size in bytes")
    return [[row[at] if row and at < len(row) else None for row in rows] for at in range(width)]


def _matrix(rows: Sequence[list[Any] | None]) -> NDArray[Any] | None:
    if not rows or not rows[0] or any(row is None or len(row) != len(rows[0]) for row in rows):
        return None
    values = _array([cell for row in rows for cell in row or ()])
    return None if values is None else values.reshape(len(rows), -1)


def _array(cells: list[Any]) -> NDArray[Any] | None:
    """Return single values as numbers if they all are, else as text. None if one is neither."""
    types = set(map(type, cells))
    if any(issubclass(kind, np.generic) for kind in types):
        return _array([cell.item() if isinstance(cell, np.generic) else cell for cell in cells])
    if not types <= set(_SCALARS):
        return None
    try:
        if types <= {int, bool}:
            return np.array(cells, np.int64)
        if str not in types:
            return np.array(cells, np.float64)
        if all(map(_is_number, cells)):
            return _array([_number(cell) if type(cell) is str else cell for cell in cells])
    except OverflowError:
        pass
    return np.array(list(map(_text, cells)), object)


def _is_number(cell: Any) -> bool:
    try:
        return type(cell) is not str or ("_" not in cell and not math.isinf(_number(cell)))
    except ValueError:
        return False


def _number(text: str) -> float:
    return int(text) if text.isdecimal() else float(text or "nan")


def _text(value: object) -> str:
    return "" if value is None else str(value).encode(errors="replace").decode().strip()
