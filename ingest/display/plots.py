"""Draws recordings with matplotlib: a lane for each signal, under a strip of labelled spans."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Patch

from ingest.display.decimation import BINS, Trace, trace
from ingest.display.signal_names import named_signals
from ingest.errors import InputError
from ingest.recording import Recording, Signal, Span, Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

WIDTH_IN = 11.0
MAX_LABELS = 12  # the rarer ones share a row
MAX_DOTTED = 150  # with so few samples, each one is marked
_OTHER = "(other labels)"
_LINE_COLOURS = ("#1d2627", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#8c7a00")
_LABEL_COLOURS = (
    *("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#0072b2"),
    *("#c9bb1f", "#7f5fc4", "#8c564b", "#8fce5a", "#e7298a", "#555555"),
)
_GAP_STYLE: dict[str, Any] = {
    "facecolor": "#f2f2f2",
    "edgecolor": "#b5b5b5",
    "hatch": "///",
    "lw": 0,
}


@dataclass(frozen=True, eq=False)
class _Lane:
    name: str
    unit: str
    channels: tuple[str, ...]
    trace: Trace
    stacked: bool  # each channel about its own baseline, as EEG is drawn

    @property
    def height_in(self) -> float:
        return min(8.0, max(1.3, 0.3 * len(self.channels))) if self.stacked else 1.3


@dataclass(frozen=True, eq=False)
class _Panel:
    """What is drawn of one recording. It holds no more than a few thousand points a channel."""

    title: str
    range_s: tuple[float, float]
    lanes: list[_Lane]
    spans: Mapping[str, list[Span]]  # by row of the strip

    @property
    def heights_in(self) -> list[float]:
        strip = [0.1 + 0.16 * len(self.spans)] if self.spans else []
        return [*strip, *(lane.height_in for lane in self.lanes)] or [1.0]


class _NotebookFigure(Figure):
    """A figure that a notebook shows once, whether or not it is the value of its cell."""

    def _repr_mimebundle_(self, **_: object) -> None:
        # It is being shown now, so pyplot must not show it again at the end of the cell.
        plt.close(self)


def plot_recording(
    recording: Recording,
    signals: str | Sequence[str] | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
) -> Figure:
    return _figure([_panel(recording, signals, start_s, end_s)])


def plot_recordings(
    recordings: Sequence[Recording],
    signals: str | Sequence[str] | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    *,
    limit: int = 4,
) -> Figure:
    """Draw the first `limit` recordings in one figure, with the same colour for the same label."""
    if (count := min(limit, len(recordings))) < 1:
        raise InputError("There is no recording to plot. Select at least one.")
    figure = _figure([_panel(recordings[n], signals, start_s, end_s) for n in range(count)])
    if count < len(recordings):
        figure.suptitle(f"The first {count} of {len(recordings):,} episodes", fontsize=11)
    return figure


def _panel(
    recording: Recording,
    signals: str | Sequence[str] | None,
    start_s: float | None,
    end_s: float | None,
) -> _Panel:
    first_s = recording.start_s
    last_s = first_s + (recording.duration_s or 1.0)
    low_s, high_s = first_s if start_s is None else start_s, last_s if end_s is None else end_s
    if not (low_s < high_s and low_s < last_s and high_s > first_s):
        raise InputError(
            f"There is nothing to plot from {low_s:g} to {high_s:g} s. "
            f"Choose a range within {first_s:g} to {last_s:g} s."
        )
    low_s, high_s = max(low_s, first_s), min(high_s, last_s)
    lanes = [
        lane
        for name, signal in named_signals(recording, signals).items()
        for lane in _lanes(name, signal, trace(signal, low_s, high_s))
    ]
    spans = [span for span in recording.spans if span.start_s <= high_s and span.end_s >= low_s]
    about = (recording.attributes.get(n) for n in ("study", "participant", "episode", "device"))
    return _Panel(", ".join(filter(None, about)), (low_s, high_s), lanes, _span_rows(spans))


def _lanes(name: str, signal: Signal, whole: Trace) -> list[_Lane]:
    """Give channels one lane where they have one unit and are of like size."""
    kind = signal.kind if isinstance(signal, Stream) else None
    groups = defaultdict(list)
    for number, unit in enumerate(signal.units):
        groups[unit, number if kind is Kind.LOCATION else 0].append(number)
    apart = kind is Kind.AUDIO or (kind is not None and kind.spec.lane_per_channel)
    return [
        _Lane(
            name,
            unit,
            tuple(signal.channels[number] for number in numbers),
            replace(whole, values=whole.values[:, numbers]),
            len(numbers) > (1 if apart else len(_LINE_COLOURS)),
        )
        for (unit, _), numbers in groups.items()
    ]


def _span_rows(spans: Sequence[Span]) -> dict[str, list[Span]]:
    rows = defaultdict(list)
    for span in spans:
        same = span.common in ("", span.label)
        rows[span.label if same else f"{span.label} ({span.common})"].append(span)
    if len(rows) <= MAX_LABELS:
        return dict(sorted(rows.items()))
    ranked = sorted(rows, key=lambda label: -sum(s.end_s - s.start_s for s in rows[label]))
    rest = [span for label in ranked[MAX_LABELS - 1 :] for span in rows[label]]
    return {label: rows[label] for label in sorted(ranked[: MAX_LABELS - 1])} | {_OTHER: rest}


def _figure(panels: Sequence[_Panel]) -> Figure:
    heights_in = [sum(panel.heights_in) + 1.1 for panel in panels]
    figure = plt.figure(
        figsize=(WIDTH_IN, sum(heights_in)),
        layout="constrained",
        FigureClass=_NotebookFigure if "inline" in plt.get_backend() else Figure,
    )
    labels = dict.fromkeys(label for panel in panels for label in panel.spans)
    colours = dict(zip(labels, cycle(_LABEL_COLOURS)))
    places: list[FigureBase] = [figure]
    if len(panels) > 1:
        places = list(figure.subfigures(len(panels), squeeze=False, height_ratios=heights_in)[:, 0])
    for place, panel in zip(places, panels, strict=True):
        _draw_panel(place, panel, colours)
    return figure


def _draw_panel(place: FigureBase, panel: _Panel, colours: Mapping[str, str]) -> None:
    heights = panel.heights_in
    axes = place.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    if panel.spans:
        _draw_strip(axes[0], panel.spans, colours)
    for own, lane in zip(axes[bool(panel.spans) :], panel.lanes, strict=False):
        for label, spans in panel.spans.items():
            _shade(own, [(s.start_s, s.end_s) for s in spans], fc=colours[label], alpha=0.13, lw=0)
        _shade(own, lane.trace.gaps_s.tolist(), **_GAP_STYLE)
        _draw_lane(own, lane)
    for own in axes:
        own.tick_params(labelsize=8)
        own.spines[["top", "right"]].set_visible(False)
    axes[0].set_title(_plain(panel.title), loc="left", fontsize=10)
    axes[-1].set_xlim(panel.range_s)
    axes[-1].set_xlabel("time (s)", fontsize=9)
    keys = [Patch(color=colours[label], label=_plain(label)) for label in panel.spans]
    if any(len(lane.trace.gaps_s) for lane in panel.lanes):
        keys.append(Patch(label="gap", **_GAP_STYLE))
    if keys:
        place.legend(handles=keys, loc="outside lower center", ncols=5, frameon=False, fontsize=8)


def _draw_strip(axes: Axes, rows: Mapping[str, list[Span]], colours: Mapping[str, str]) -> None:
    """Give each label a row, so that spans may overlap. The outline shows even the shortest."""
    for number, (label, spans) in enumerate(rows.items()):
        bars = [(span.start_s, span.end_s - span.start_s) for span in spans]
        axes.broken_barh(bars, (number - 0.4, 0.8), color=colours[label], linewidth=0.5)
    axes.set_yticks(range(len(rows)), [_plain(label, 24) for label in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)


def _shade(axes: Axes, ranges_s: Sequence[Sequence[float]], **style: Any) -> None:
    if ranges_s:
        bars = [(start_s, end_s - start_s) for start_s, end_s in ranges_s]
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **style)


def _draw_lane(axes: Axes, lane: _Lane) -> None:
    values, unit = lane.trace.values, f"({lane.unit})" if lane.unit else ""
    if lane.stacked:
        known = np.ma.masked_invalid(values if len(values) else np.zeros((1, values.shape[1])))
        values = values - [np.median(own.compressed()) if own.count() else 0 for own in known.T]
        # One loose electrode must not flatten all the others.
        swing = float(np.median(np.ma.filled(known.max(axis=0) - known.min(axis=0), 0)))
        spacing = float(f"{swing:.2g}") or 1.0
        offsets = -spacing * np.arange(len(lane.channels))
        values, unit = values + offsets, f"({spacing:g} {lane.unit} apart)"
        axes.set_yticks(offsets, [_plain(channel, 24) for channel in lane.channels])
        axes.set_ylim(offsets[-1] - spacing, spacing)
    colours = cycle(_LINE_COLOURS[:2] if lane.stacked else _LINE_COLOURS)
    for channel, column, colour in zip(lane.channels, values.T, colours, strict=False):
        dots = None if len(column) <= MAX_DOTTED else _lone_points(lane.trace.times_s, column)
        style: dict[str, Any] = {"color": colour, "lw": 0.6, "marker": ".", "ms": 3, "alpha": 0.85}
        axes.plot(lane.trace.times_s, column, label=_plain(channel), markevery=dots, **style)
    axes.set_ylabel(_plain(f"{lane.name}\n{unit}".strip()), fontsize=9)
    if not lane.stacked and lane.channels != ("ch1",):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8)


def _lone_points(times_s: Floats, values: Floats) -> list[int]:
    """Find each piece of a line that is narrower than a pixel, and so needs a dot to be seen."""
    firsts, ends = np.flatnonzero(np.diff(np.pad(np.isfinite(values), 1))).reshape(-1, 2).T
    pixel_s = (np.nanmax(times_s) - np.nanmin(times_s)) / BINS
    return list(firsts[times_s[ends - 1] - times_s[firsts] < pixel_s / 2].tolist())


def _plain(text: str, longest: int = 120) -> str:
    """Shorten text, and keep matplotlib from reading it as a formula."""
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")
