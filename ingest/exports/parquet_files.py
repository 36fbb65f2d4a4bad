"""Exports to Parquet, and reads it back: one table for each episode, with a row for each time.

All the tables of a checkout have the same columns, so that tools open them as one. A null means
that the signal has no sample at that time, and NaN that it has one whose value is missing.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from ingest.encrypted_temp_files import PAGE_BYTES, ScratchSpace
from ingest.exports.checkout_names import DATA_FOLDER, LABELS_FOLDER
from ingest.exports.csv_files import labels_file
from ingest.exports.delimited_text import ExportFile
from ingest.exports.signal_layout import SignalLayout, layouts_of
from ingest.recording import Recording, Signal, Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

TIME = "time_s"
_NAMES = ("study", "participant", "person", "episode")
_LABELS = ("label", "common_label")
_GROUP_VALUES = 1 << 20

SampleColumns = Mapping[str, str]  # each title, with the name of its NumPy type


def sample_columns(layouts: Iterable[SignalLayout]) -> dict[str, str]:
    """Return the columns that hold all of these signals without loss."""
    columns: dict[str, str] = {}
    for layout in sorted(layouts, key=lambda each: (each.kind is None, each.name)):
        for title in column_titles(layout):
            narrow = layout.dtype == columns.get(title, "float32") == "float32"
            columns[title] = "float32" if narrow else "float64"
    return columns


def column_titles(layout: SignalLayout) -> list[str]:
    """Name each channel's column, as in `acc_left_x (m/s^2)`."""
    name, kind = layout.name, layout.kind
    if kind is Kind.ORIENTATION:  # "orientation_x" is often an Euler angle
        name = name.replace(kind, "quaternion", 1)
    unnamed = kind is not None and not (kind.spec.channels or kind.spec.multichannel)
    alone = layout.channels == (name,) or (unnamed and layout.channels == ("ch1",))
    titles = []
    for channel, unit in zip(layout.channels, layout.units, strict=True):
        title = name if alone else f"{name}_{channel}"
        taken = title in (*_NAMES, TIME, *_LABELS)  # a moderator may give a column any name
        titles.append(f"{title} ({unit or 'no unit'})" if unit or taken else title)
    return titles


def parquet_files(
    recording: Recording, stem: str, columns: SampleColumns, scratch: ScratchSpace
) -> Iterator[ExportFile]:
    """Yield an episode's table, and its spans. `columns` must include the recording's own."""
    yield ExportFile(f"{DATA_FOLDER}/{stem}.parquet", _table_chunks(recording, columns, scratch))
    if recording.spans:
        yield labels_file(f"{LABELS_FOLDER}/{stem}.labels.csv", recording.spans)


def read_signal(path: Path, layout: SignalLayout) -> Signal:
    titles = column_titles(layout)
    rows = pl.scan_parquet(path, glob=False).filter(pl.col(titles[0]).is_not_null())
    table = rows.select(TIME, *titles).collect()
    return layout.signal(table.drop(TIME).to_numpy(writable=True), table[TIME].to_numpy().copy())


def _table_chunks(
    recording: Recording, columns: SampleColumns, scratch: ScratchSpace
) -> Iterator[bytes]:
    schema = pl.Schema(
        {
            **dict.fromkeys(_NAMES, pl.String()),
            TIME: pl.Float64(),
            **dict.fromkeys(_LABELS, pl.String()),
            **{t: pl.Float32() if d == "float32" else pl.Float64() for t, d in columns.items()},
        }
    )
    rows = max(1024, _GROUP_VALUES // len(schema))

    def frames(*_: object) -> Iterator[pl.DataFrame]:
        return _frames(recording, schema, rows)

    with scratch.file() as file:
        register_io_source(frames, schema=schema).sink_parquet(file, row_group_size=rows)
        file.seek(0)
        while chunk := file.read(PAGE_BYTES):
            yield chunk


def _frames(recording: Recording, schema: pl.Schema, rows: int) -> Iterator[pl.DataFrame]:
    """Merge the signals by time, taking up to `rows` samples of each at once, and only forwards."""
    signals = recording.signals
    titles = [column_titles(layout) for layout in layouts_of(recording)]
    if unknown := {title for own in titles for title in own} - set(schema):
        raise ValueError(f"The table has no column for {', '.join(sorted(unknown))}.")
    done = [0] * len(signals)
    while any(first < len(signal) for first, signal in zip(done, signals, strict=True)):
        ahead = [_times_s(s, first, first + rows) for first, s in zip(done, signals, strict=True)]
        until_s = min((own[-1] for own in ahead if len(own) == rows), default=np.inf)
        ahead = [own[own <= until_s] for own in ahead]
        times_s = np.unique(np.concatenate(ahead))
        found = {TIME: pl.Series(times_s), **_labels_at(times_s, recording.spans)}
        for number, (signal, own_s) in enumerate(zip(signals, ahead, strict=True)):
            if not len(own_s):
                continue
            block = signal.samples[done[number] : done[number] + len(own_s)]
            done[number] += len(own_s)
            source = np.full(len(times_s), -1)
            source[np.searchsorted(times_s, own_s)] = np.arange(len(own_s))
            places = _positions(source)
            for title, values in zip(titles[number], block.T, strict=True):
                found[title] = pl.Series(np.ascontiguousarray(values)).gather(places)
        constants = {name: recording.attributes.get(name) for name in _NAMES}
        yield pl.DataFrame(found).select(
            (pl.nth(list(found).index(title)) if title in found else pl.lit(constants.get(title)))
            .cast(dtype)
            .alias(title)
            for title, dtype in schema.items()
        )


def _times_s(signal: Signal, first: int, end: int) -> Floats:
    if signal.stamps_s is not None:
        return signal.stamps_s[first:end]
    numbers = np.arange(first, min(end, len(signal)), dtype=np.float64)
    return signal.start_s + numbers / signal.rate_hz


def _labels_at(times_s: Floats, spans: Sequence[Span]) -> dict[str, pl.Series]:
    """Give each time the labels of the shortest span that holds it."""
    near = (span for span in spans if span.start_s <= times_s[-1] and span.end_s > times_s[0])
    longest_first = sorted(near, key=lambda span: span.start_s - span.end_s)
    chosen = np.full(len(times_s), -1)
    for number, span in enumerate(longest_first):
        # Shifting times to the episode's start leaves rounding errors far below a nanosecond.
        first, end = np.searchsorted(times_s, [span.start_s - 1e-9, span.end_s - 1e-9])
        chosen[first:end] = number
    texts: list[list[str | None]] = [
        [span.label for span in longest_first],
        [span.common or None for span in longest_first],
    ]
    places = _positions(chosen)
    return {
        title: pl.Series([*own, None], dtype=pl.String).gather(places)
        for title, own in zip(_LABELS, texts, strict=True)
    }


def _positions(numbers: np.typing.NDArray[Any]) -> pl.Series:
    """Turn row numbers into positions to gather, with null in place of -1."""
    return pl.Series(numbers).cast(pl.UInt32, strict=False)
