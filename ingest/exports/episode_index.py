"""The index of a checkout or a study: a table with a row for each episode."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from ingest.exports.checkout_folder import list_episodes
from ingest.exports.delimited_text import csv_rows
from ingest.exports.signal_layout import named_signals
from ingest.recording import Recording
from ingest.signal_quality import assess_quality

_TEXTS = pl.List(pl.String)
INDEX_SCHEMA = pl.Schema(
    {
        "study": pl.String(),
        "participant": pl.String(),
        "person": pl.String(),
        "episode": pl.String(),
        "duration_s": pl.Float64(),
        "device": pl.String(),
        "placement": pl.String(),
        "environment": pl.String(),
        "simulated": pl.Boolean(),
        "sensors": _TEXTS,
        "rates_hz": pl.List(pl.Float64),  # one for each sensor
        "levels": _TEXTS,  # such as "acc: reduced"
        "labels": _TEXTS,
        "common_labels": _TEXTS,
        "gaps": pl.Int64(),  # of the stream that has most, as are the next two
        "longest_gap_s": pl.Float64(),
        "lost_share": pl.Float64(),
        "quality": _TEXTS,  # such as "acc: 2 gaps, of up to 1.5 s"
        "files": _TEXTS,
    }
)


def index_row(recording: Recording, files: Sequence[str]) -> dict[str, Any]:
    """Describe an episode from its samples and attributes. An absent attribute is left blank.

    It reads every sample once, in bounded memory.
    """
    about = recording.attributes
    signals = named_signals(recording)
    quality = assess_quality(recording)
    levels = json.loads(about.get("levels", "{}"))
    return {
        **{name: about.get(name, "") for name in ("study", "participant", "episode")},
        "person": about.get("person") or about.get("participant", ""),
        "duration_s": round(recording.duration_s, 3),
        **{name: about.get(name, "") for name in ("device", "placement", "environment")},
        "simulated": about["simulated"] == "true" if "simulated" in about else None,
        "sensors": list(signals),
        "rates_hz": [float(f"{signal.rate_hz:.6g}") for signal in signals.values()],
        "levels": [f"{name}: {level}" for name, level in levels.items()],
        "labels": sorted({span.label for span in recording.spans}),
        "common_labels": sorted({span.common for span in recording.spans} - {""}),
        "gaps": max((each.gaps for each in quality), default=0),
        "longest_gap_s": round(max((each.longest_gap_s for each in quality), default=0.0), 3),
        "lost_share": round(max((each.loss for each in quality), default=0.0), 4),
        "quality": [f"{each.name}: {fault}" for each in quality for fault in each.faults()],
        "files": list(files),
    }


def index_table(rows: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
    """Build the table. Its columns and types are always those of `INDEX_SCHEMA`."""
    rows = list(rows)
    columns = {name: [row.get(name) for row in rows] for name in INDEX_SCHEMA}
    return pl.DataFrame(columns, schema=INDEX_SCHEMA)


def read_index(folder: Path) -> pl.DataFrame | None:
    """Return a row for each of `list_episodes(folder)`, or None if any was saved without one.

    The rows come from each study's record of transforms. `index.csv` has the same, but only those
    of the last checkout into the folder, and a spreadsheet may have saved over it.
    """
    rows = [saved.entry.get("index") for saved in list_episodes(folder)]
    return index_table(filter(None, rows)) if rows and all(rows) else None


def index_csv(rows: Iterable[Mapping[str, Any]]) -> bytes:
    """Write rows as CSV, with semicolons between the values of a list."""
    cells = ([_cell(row.get(name)) for name in INDEX_SCHEMA] for row in rows)
    return csv_rows([list(INDEX_SCHEMA), *cells])


def _cell(value: object) -> str:
    if isinstance(value, list):
        return ";".join(map(_cell, value))
    if isinstance(value, bool):
        return json.dumps(value)
    return "" if value is None else str(value)
