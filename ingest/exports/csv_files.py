"""Exports to CSV: a file for each signal, which EarShare can read again, and one of labels."""

from collections.abc import Iterable, Iterator
from itertools import chain

from ingest.exports.delimited_text import ExportFile, csv_rows, sample_rows
from ingest.recording import Recording, Signal, Span, Stream
from ingest.stream_kinds import Kind


def csv_files(recording: Recording, stem: str) -> Iterator[ExportFile]:
    for name, stream in recording.named_streams().items():
        yield signal_file(f"{stem}_{name}.csv", stream)
    for series in recording.series:
        yield signal_file(f"{stem}_{series.name}.csv", series)
    if recording.spans:
        yield labels_file(f"{stem}.labels.csv", recording.spans)


def labels_file(name: str, spans: Iterable[Span]) -> ExportFile:
    rows = ((f"{s.start_s:.6f}", f"{s.end_s:.6f}", s.label, s.common) for s in spans)
    return ExportFile(name, [csv_rows([("start_s", "end_s", "label", "common_label"), *rows])])


def signal_file(name: str, signal: Signal) -> ExportFile:
    titles = (
        f"{_title(signal, channel)} ({unit})" if unit else _title(signal, channel)
        for channel, unit in zip(signal.channels, signal.units, strict=True)
    )
    header = csv_rows([("time (s)", *titles)])
    return ExportFile(name, chain([header], sample_rows(signal, separator=",", missing="")))


def _title(signal: Signal, channel: str) -> str:
    if not isinstance(signal, Stream) or signal.kind is Kind.LOCATION:
        return channel
    if signal.kind is Kind.ORIENTATION:  # "orientation_x" is often an Euler angle
        return f"quaternion_{channel}"
    spec = signal.kind.spec
    alone = not (spec.channels or spec.multichannel) and len(signal.channels) == 1
    return str(signal.kind) if alone else f"{signal.kind}_{channel}"
