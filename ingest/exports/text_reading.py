"""Reads the CSV and Motion-BIDS files of a checkout back, with no guess about units or clocks."""

import csv
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ingest.exports.delimited_text import escape_formula, tsv_cell
from ingest.exports.signal_layout import SignalLayout
from ingest.recording import Signal, Span
from ingest.stream_kinds import ARBITRARY_UNIT, Kind

_STREAM_NAME = re.compile(rf"({'|'.join(Kind)})(?:_(left|right))?(_bone)?(?:_\d+)?")
_TITLE = re.compile(r"(.*?)(?: \((.*)\))?")


def signal_path(files: Sequence[Path], episode: str, name: str) -> Path:
    endings = (f"{episode}_{name}.csv", f"_tracksys-{name.replace('_', '')}_motion.tsv")
    if path := next((path for path in files if path.name.endswith(endings)), None):
        return path
    raise ValueError(f"no file holds {name}")


def read_signal(path: Path, layout: SignalLayout) -> Signal:
    is_csv = path.suffix == ".csv"
    number = pl.Float32 if layout.dtype == "float32" else pl.Float64
    values, time = {str(n): number for n in range(len(layout.channels))}, {"time": pl.Float64}
    with path.open("rb") as file:
        table = pl.read_csv(
            file,
            has_header=False,
            skip_rows=int(is_csv),
            separator="," if is_csv else "\t",
            null_values="n/a",
            schema={**time, **values} if is_csv else {**values, **time},
        )
    if table["time"].has_nulls():
        raise ValueError(f"a row of {layout.name} has no time")
    times_s = table["time"].to_numpy() + (0.0 if is_csv else _episode_offset_s(path))
    return layout.signal(table.drop("time").to_numpy(writable=True), times_s)


def read_spans(files: Sequence[Path], labels: Sequence[str]) -> tuple[Span, ...]:
    """Read an episode's spans. `labels` are those it is known to have, before any escaping."""
    if path := next((path for path in files if path.name.endswith(".labels.csv")), None):
        own = {escape_formula(label): label for label in labels}
        return tuple(
            Span(float(start_s), float(end_s), own.get(label, label), common="".join(common))
            for start_s, end_s, label, *common in _rows(path)[1:]
        )
    if path := next((path for path in files if path.name.endswith("_events.tsv")), None):
        own, offset_s = {tsv_cell(label): label for label in labels}, _episode_offset_s(path)
        return tuple(
            Span(
                start_s := round(float(onset) + offset_s, 6) + 0.0,
                round(start_s + float(duration), 6),
                own.get(label, label),
                common="".join(name for name in common if name != "n/a"),
            )
            for onset, duration, label, *common in _rows(path)[1:]
        )
    return ()


def layouts_from_headers(files: Sequence[Path], entry: Mapping[str, Any]) -> Iterator[SignalLayout]:
    """Describe the signals of a checkout whose record of transforms has no layout."""
    for name in entry["signals"]:
        path = signal_path(files, entry["episode"], name)
        if path.suffix == ".csv":
            with path.open(encoding="utf-8", newline="") as file:
                found = filter(None, map(_TITLE.fullmatch, next(csv.reader(file), [])[1:]))
            columns = [(title[1], title[2] or "") for title in found]
        else:
            rows = _rows(path.with_name(path.name.replace("_motion.tsv", "_channels.tsv")))[1:-1]
            columns = [(row[0], row[4].replace("arbitrary", ARBITRARY_UNIT)) for row in rows]
        titles, units = zip(*columns, strict=True)
        sources = [each for each in entry["transforms"] if name.startswith(each["source"])]
        if not (stream := _STREAM_NAME.fullmatch(name)):
            source = max(sources, key=lambda each: len(each["source"]))
            yield SignalLayout(name, titles, units, "float64", data_type=source["data_type"])
            continue
        kind = Kind(stream[1])
        yield SignalLayout(
            name,
            tuple("ch1" if t == kind else re.sub(f"^({kind}|quaternion)_", "", t) for t in titles),
            units,
            np.dtype(kind.spec.storage).name,
            kind,
            timed=kind is not Kind.AUDIO,
            side=stream[2] or "",
            bone_conduction=bool(stream[3]),
            calibrated=ARBITRARY_UNIT not in units or kind.spec.unit == ARBITRARY_UNIT,
        )


def _rows(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file, delimiter="," if path.suffix == ".csv" else "\t"))


def _episode_offset_s(path: Path) -> float:
    sidecar = path.with_name(f"{path.name.rpartition('_')[0]}_motion.json")
    return float(json.loads(sidecar.read_bytes())["EpisodeOffset"])
