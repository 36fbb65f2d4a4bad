"""A recording as one Polars or pandas table. No sample is interpolated or repeated."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ingest.common_labels.mapping import ensure_common_labels
from ingest.display.signal_names import named_signals
from ingest.recording import Recording, Signal, Span, Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

Rows = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class _Column:
    values: NDArray[Any]
    unit: str
    rows: Rows | None  # where its values go. None: it has one for every row


@dataclass(frozen=True, eq=False)
class _Table:
    times_s: Floats
    columns: Mapping[str, _Column]
    labels: Mapping[str, list[str | None]]  # for each label column: each span's text, then None
    span_numbers: Rows  # for each row


def to_polars(recording: Recording, signals: str | Sequence[str] | None = None) -> "pl.DataFrame":
    import polars as pl

    table = _table(recording, signals)
    columns = [pl.Series("time_s", table.times_s)]
    for name, column in table.columns.items():
        series = pl.Series(name, column.values)
        if column.rows is not None:
            series = series.clear(len(table.times_s)).scatter(column.rows, series)
        columns.append(series)
    for name, texts in table.labels.items():
        columns.append(pl.Series(name, texts, pl.String).gather(table.span_numbers))
    return pl.DataFrame(columns)


def to_pandas(recording: Recording, signals: str | Sequence[str] | None = None) -> "pd.DataFrame":
    try:
        import pandas as pd
    except ImportError:
        raise ModuleNotFoundError(
            "to_pandas() needs pandas. Run `pip install pandas`, or use to_polars().", name="pandas"
        ) from None

    # Polars' own conversion would need pyarrow.
    table = _table(recording, signals)
    columns: dict[str, NDArray[Any]] = {"time_s": table.times_s}
    for name, column in table.columns.items():
        columns[name] = column.values
        if column.rows is not None:
            dtype = np.result_type(column.values, np.float32)
            columns[name] = np.full(len(table.times_s), np.nan, dtype)
            columns[name][column.rows] = column.values
    for name, texts in table.labels.items():
        columns[name] = np.array(texts, object)[table.span_numbers]
    frame = pd.DataFrame(columns)
    frame.attrs["units"] = {name: column.unit for name, column in table.columns.items()}
    return frame


def _table(recording: Recording, names: str | Sequence[str] | None) -> _Table:
    signals = named_signals(recording, names)
    if names is None:
        signals = _without_audio(signals)
    times_s, places = _shared_rows([signal.times_s for signal in signals.values()])
    columns: dict[str, _Column] = {}
    for (name, signal), rows in zip(signals.items(), places, strict=True):
        values = signal.values
        for number, (channel, unit) in enumerate(zip(signal.channels, signal.units, strict=True)):
            title = _title(name, signal, channel)
            while title in (*columns, "time_s", "label", "common_label"):
                title += "_"
            columns[title] = _Column(values[:, number], unit, rows)
    spans = ensure_common_labels(recording).spans
    labels: dict[str, list[str | None]] = {
        "label": [*(span.label for span in spans), None],
        "common_label": [*(span.common or None for span in spans), None],
    }
    return _Table(times_s, columns, labels, _span_numbers(spans, times_s))


def _without_audio(signals: dict[str, Signal]) -> dict[str, Signal]:
    """Leave audio out beside other signals, whose columns it would make a thousand times longer."""
    rest = {
        n: s for n, s in signals.items() if not (isinstance(s, Stream) and s.kind is Kind.AUDIO)
    }
    if rest and (audio := [name for name in signals if name not in rest]):
        warnings.warn(
            f"The table leaves out {', '.join(audio)}. Ask for it by name, as in "
            f'to_polars("{audio[0]}") or to_pandas("{audio[0]}").',
            stacklevel=5,
        )
    return rest or signals


def _title(name: str, signal: Signal, channel: str) -> str:
    if len(signal.channels) == 1 and channel in ("ch1", name):
        return name
    return f"{name}_{channel}"


def _shared_rows(clocks: Sequence[Floats]) -> tuple[Floats, list[Rows | None]]:
    """Return every time at which some signal has a sample, and each signal's rows among them."""
    if not clocks:
        return np.empty(0), []
    if all(np.array_equal(clocks[0], each) for each in clocks[1:]):
        return clocks[0], [None] * len(clocks)
    # Times that differ only by rounding, as 3 × 0.1 and 3 / 10 do, are one row.
    ticks = [np.round(each * 1e9).astype(np.int64) for each in clocks]
    # Samples of one signal that have the same time keep a row each.
    repeats = [np.arange(len(each)) - np.searchsorted(each, each) for each in ticks]
    distinct, ranks = np.unique(np.concatenate(ticks), return_inverse=True)
    repeat = np.concatenate(repeats)
    counts = np.ones(len(distinct), np.intp)
    np.maximum.at(counts, ranks, repeat + 1)
    rows = (np.cumsum(counts) - counts)[ranks] + repeat
    times_s = np.empty(counts.sum())
    times_s[rows] = np.concatenate(clocks)
    places = np.split(rows, np.cumsum([len(each) for each in clocks])[:-1])
    return times_s, [None if len(each) == len(times_s) else each for each in places]


def _span_numbers(spans: Sequence[Span], times_s: Floats) -> Rows:
    """Number each row by the shortest span that holds it, or by `len(spans)` if none does."""
    numbers = np.full(len(times_s), len(spans), np.intp)
    for number, span in sorted(enumerate(spans), key=lambda pair: pair[1].start_s - pair[1].end_s):
        first, end = np.searchsorted(times_s, [span.start_s - 1e-9, span.end_s - 1e-9])
        if span.end_s == span.start_s and len(times_s) and span.start_s >= times_s[0]:
            end = first + 1  # a marker has no length, and takes the next row
        numbers[first:end] = number
    return numbers
