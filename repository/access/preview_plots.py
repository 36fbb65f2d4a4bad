"""Turns a signal into the coordinates of a small SVG, which templates/plot.html draws."""

from dataclasses import dataclass

import numpy as np

from ingest.recording import Signal, Stream
from ingest.sample_rates import GAP_PERIODS, Floats, format_rate
from ingest.stream_kinds import Kind

WIDTH, HEIGHT = 300, 90
SHOWN_S = 3.0  # of a fast signal: short enough that a lower rate can be seen
_FAST_HZ = 5.0
_MAX_LINES = 3


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    lines: tuple[str, ...]  # SVG path data
    dots: tuple[str, ...]  # the same, where the samples are few enough to be shown one by one


def plot(name: str, signal: Signal) -> Plot:
    """Plot the middle seconds of a fast signal, all of a slow one, or a track as a map."""
    count = round(SHOWN_S * signal.rate_hz) if signal.rate_hz >= _FAST_HZ else len(signal)
    first = max(0, (len(signal) - count) // 2)
    values = np.array(signal.samples[first : first + count], np.float64)
    stamps_s = signal.stamps_s
    rows = np.arange(first, first + len(values))
    across = rows / signal.rate_hz if stamps_s is None else stamps_s[rows]
    breaks = np.diff(across, prepend=-np.inf) * (signal.rate_hz or 1) > GAP_PERIODS
    if isinstance(signal, Stream) and signal.kind is Kind.LOCATION and values.shape[1] > 1:
        places = len(np.unique(values[:, :2], axis=0))
        across, values, caption = values[:, 1], values[:, :1], f"{places} different places"
    else:
        same_unit = [i for i, unit in enumerate(signal.units) if unit == signal.units[0]]
        values = values[:, same_unit[:_MAX_LINES]]
        present = values[np.isfinite(values)]
        extent = f"{present.min():.3g} to {present.max():.3g}" if len(present) else "no values"
        length_s = across[-1] - across[0] + (1 / signal.rate_hz if signal.rate_hz else 0)
        caption = f"{length_s:,.0f} s, {extent} {signal.units[0]}"
    x, y = _scaled(across, WIDTH), HEIGHT - _scaled(values, HEIGHT)
    lines = tuple(_path(x, column, breaks) for column in y.T)
    dots = tuple(line.replace("L", "M") for line in lines if len(x) <= WIDTH / 3)
    return Plot(f"{name}, {format_rate(signal.rate_hz)}", caption, lines, dots)


def _scaled(values: Floats, size: int) -> Floats:
    present = values[np.isfinite(values)]
    if not len(present) or present.min() == present.max():
        return np.where(np.isfinite(values), size / 2, np.nan)
    return np.asarray(4 + (size - 8) * (values - present.min()) / (present.max() - present.min()))


def _path(x: Floats, y: Floats, breaks: np.typing.NDArray[np.bool_]) -> str:
    if len(x) > 4 * WIDTH:  # the lowest and the highest of each stretch, so that no peak is lost
        starts = np.linspace(0, len(x), WIDTH, endpoint=False).astype(np.intp)
        y = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)]).ravel()
        x, breaks = np.repeat(x[starts], 2), np.zeros(2 * WIDTH, bool)
    steps, pen_up = [], True
    for across, up, gap in zip(x, y, breaks, strict=True):
        if not (missing := not np.isfinite(across + up)):
            steps.append(f"{'M' if pen_up or gap else 'L'}{across:.1f} {up:.1f}h0")
        pen_up = missing
    return "".join(steps)
