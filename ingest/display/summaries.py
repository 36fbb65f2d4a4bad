"""What a notebook shows for a `Recording` and for `Recordings`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from ingest.common_labels.mapping import ensure_common_labels
from ingest.display.html_tables import html_table
from ingest.display.signal_names import named_signals
from ingest.recording import Recording, Span
from ingest.sample_rates import format_rate

if TYPE_CHECKING:
    import polars as pl

MAX_ROWS = 20
MAX_LISTED = 12
_SHOWN_ATTRIBUTES = ("study", "participant", "episode", "device", "placement", "environment")


def recording_html(recording: Recording) -> str:
    """Summarize a recording's signals and labels, without reading a sample."""
    about = [f"{n} {text}" for n in _SHOWN_ATTRIBUTES if (text := recording.attributes.get(n))]
    signals = [
        (
            name,
            _listed(signal.channels),
            _listed(filter(None, signal.units)),
            format_rate(signal.rate_hz) if signal.rate_hz else "",
            f"{len(signal):,}",
            f"{max(0, len(signal.runs()) - 1):,}",
        )
        for name, signal in named_signals(recording, None).items()
    ]
    header = ("signal", "channels", "unit", "rate", "samples", "gaps")
    parts = [
        _heading("Recording", [format_duration(recording.duration_s), *about]),
        _first_rows(header, signals, ("channels", "unit")),
        _labels_html(ensure_common_labels(recording).spans),
    ]
    if recording.unknown:
        names = _listed(column.name for column in recording.unknown)
        parts.append(f"<p>Not read as a signal: {escape(names)}</p>")
    return f"<div>{''.join(parts)}</div>"


def recordings_html(index: "pl.DataFrame") -> str:
    """Summarize an index of episodes, with a row for each study."""
    episodes = index.to_dicts()
    studies = defaultdict(list)
    for episode in episodes:
        studies[episode.get("study") or ""].append(episode)
    rows = [
        (
            study,
            f"{_people(own):,}",
            f"{len(own):,}",
            f"{_duration_s(own) / 3600:,.2f}",
            *(_listed(_values(own, name)) for name in ("device", "placement", "sensors")),
            *(_listed(sorted(_values(own, name))) for name in ("common_labels", "labels")),
        )
        for study, own in studies.items()
    ]
    totals = [
        _counted(len(studies), "study", "studies"),
        _counted(_people(episodes), "person", "people"),
        _counted(len(episodes), "episode", "episodes"),
        format_duration(_duration_s(episodes)),
    ]
    prose = ("device", "placement", "sensors", "common labels", "own labels")
    table = _first_rows(("study", "people", "episodes", "hours", *prose), rows, prose)
    return f"<div>{_heading('Recordings', totals)}{table}</div>"


def format_duration(seconds: float) -> str:
    if seconds >= 3600:
        return f"{seconds / 3600:,.1f} h"
    return f"{seconds / 60:.1f} min" if seconds >= 120 else f"{seconds:.3g} s"


def _labels_html(spans: Sequence[Span]) -> str:
    lengths_s = defaultdict(list)
    for span in spans:
        lengths_s[span.label, span.common].append(span.end_s - span.start_s)
    rows = [
        (*labels, f"{len(own):,}", format_duration(sum(own)))
        for labels, own in sorted(lengths_s.items(), key=lambda pair: -sum(pair[1]))
    ]
    header = ("label", "common label", "spans", "time")
    return _first_rows(header, rows, ("common label",)) or "<p>No labels.</p>"


def _heading(title: str, facts: Sequence[str]) -> str:
    return f"<p><strong>{title}</strong>: {escape(', '.join(facts))}</p>"


def _first_rows(header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[str]) -> str:
    rest = f"<p>And {len(rows) - MAX_ROWS:,} more.</p>" if len(rows) > MAX_ROWS else ""
    return html_table(header, rows[:MAX_ROWS], left) + rest if rows else ""


def _listed(texts: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(texts))
    rest = f" and {len(distinct) - MAX_LISTED:,} more" if len(distinct) > MAX_LISTED else ""
    return ", ".join(distinct[:MAX_LISTED]) + rest


def _counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def _values(episodes: Sequence[Mapping[str, Any]], column: str) -> list[str]:
    """Collect a column's values. A cell is a list, or the text that index.csv makes of one."""
    cells = (each.get(column) or "" for each in episodes)
    lists = (cell.split("; ") if isinstance(cell, str) else cell for cell in cells)
    return [text for texts in lists for text in texts if text]


def _people(episodes: Sequence[Mapping[str, Any]]) -> int:
    return len({e.get("person") or (e.get("study"), e.get("participant")) for e in episodes})


def _duration_s(episodes: Sequence[Mapping[str, Any]]) -> float:
    return float(sum(each.get("duration_s") or 0.0 for each in episodes))
