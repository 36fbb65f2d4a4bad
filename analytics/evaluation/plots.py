"""The report's figures, as inline SVG."""

from collections.abc import Callable, Iterator, Sequence
from html import escape

import numpy as np

from analytics.evaluation.cross_validation import AGREEMENT_SDS, Agreement, EpisodeResult
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

WIDTH, LEFT = 900, 60
PLOTTED_S = 60.0
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8c7a00", "#777777")

Scale = Callable[[float], float]


def colours(labels: Sequence[str]) -> dict[str, str]:
    return {label: _COLOURS[n % len(_COLOURS)] for n, label in enumerate(sorted(set(labels)))}


def bland_altman(agreement: Agreement, measure: str) -> str:
    """Plot each episode's error against the mean of its two values, with bias and 95% limits."""
    means, errors = (
        np.add(agreement.found, agreement.true) / 2,
        np.subtract(agreement.found, agreement.true),
    )
    lines = {"bias": float(errors.mean())}
    if len(errors) > 1 and (reach := AGREEMENT_SDS * float(errors.std(ddof=1))):
        lines |= {"upper limit": lines["bias"] + reach, "lower limit": lines["bias"] - reach}
    x, y = (
        _scale(means, LEFT, WIDTH - 150),
        _scale(np.array([*errors, *lines.values(), 0]), 230, 15),
    )
    parts = [_text(LEFT - 6, y(0) + 4, "0", "end"), _line(LEFT, WIDTH - 150, y(0), "axis")]
    for name, level in lines.items():
        parts += [
            _line(LEFT, WIDTH - 150, y(level), "level"),
            _text(WIDTH - 144, y(level) + 4, f"{name} {level:.3g}"),
        ]
    for name, mean, error in zip(agreement.names, means, errors, strict=True):
        place = f'cx="{x(mean):.1f}" cy="{y(error):.1f}" r="4"'
        parts.append(f"<circle {place}><title>{escape(name)}</title></circle>")
    parts += [_text(x(end), 250, f"{end:.4g}", "middle") for end in {means.min(), means.max()}]
    parts.append(
        _text(
            WIDTH / 2 - 45,
            268,
            f"mean of found and true {measure}; found less true goes up",
            "middle",
        )
    )
    return _svg(275, f"Bland-Altman plot of {measure}", parts)


def signal_plot(outcome: EpisodeResult, palette: dict[str, str]) -> str:
    """Plot the first minute of an episode's main signal, over its true and found labels."""
    recording = outcome.example.recording
    end_s = min(PLOTTED_S, recording.duration_s)

    def x(time_s: float) -> float:
        return LEFT + (WIDTH - LEFT - 10) * min(max(time_s, 0), end_s) / end_s

    name, parts = _trace(recording, end_s, x)
    parts.append(_text(LEFT - 6, 50, name, "end"))
    for top, title, spans in (
        (96, "true", recording.spans),
        (116, "found", outcome.analysis.events),
    ):
        parts += [_text(LEFT - 6, top + 12, title, "end"), *_bars(spans, top, end_s, x, palette)]
    parts += [_text(LEFT, 148, "0 s"), _text(WIDTH - 10, 148, f"{end_s:.3g} s", "end")]
    return _svg(152, f"{outcome.example.name} with its labels", parts)


def _trace(recording: Recording, end_s: float, x: Scale) -> tuple[str, list[str]]:
    """Draw each axis from the lowest to the highest sample in each pixel. Gaps stay empty."""
    stream = recording.stream(Kind.ACC) or recording.stream(Kind.AUDIO) or recording.streams[0]
    count = min(len(stream), round(end_s * stream.rate_hz * 1.2) + 1)
    times_s = (
        stream.start_s + np.arange(count) / stream.rate_hz
        if stream.stamps_s is None
        else stream.stamps_s[:count]
    )
    values = np.array(stream.samples[:count][:, :3], np.float64)
    shown = (times_s <= end_s) & np.isfinite(values).all(axis=1)
    if not shown.any():
        return stream.kind, []
    values, times_s = values[shown] - np.median(values[shown], axis=0), times_s[shown]
    starts = np.flatnonzero(np.diff(np.floor(times_s / end_s * WIDTH), prepend=-1))
    after_gap = np.diff(times_s[starts], prepend=-np.inf) > max(1.0, end_s / 100)
    y, paths = _scale(values.ravel(), 90, 4), []
    for number, column in enumerate(values.T):
        rows = zip(
            after_gap,
            times_s[starts],
            np.minimum.reduceat(column, starts),
            np.maximum.reduceat(column, starts),
            strict=True,
        )
        steps = "".join(
            f"{'M' if up else 'L'}{x(at):.1f} {y(low):.1f}V{y(high):.1f}"
            for up, at, low, high in rows
        )
        paths.append(f'<path class="trace{number}" d="{steps}"/>')
    return stream.kind, paths


def _bars(
    spans: Sequence[Span], top: int, end_s: float, x: Scale, palette: dict[str, str]
) -> Iterator[str]:
    for span in sorted((s for s in spans if s.start_s < end_s), key=lambda s: s.start_s - s.end_s):
        width = max(1.5, x(span.end_s) - x(span.start_s) - 1)
        place = f'x="{x(span.start_s):.1f}" y="{top}" width="{width:.1f}" height="16"'
        title = f"<title>{escape(span.label)}</title>"
        yield f'<rect {place} fill="{palette[span.label]}">{title}</rect>'


def _scale(values: Floats, first: float, last: float) -> Scale:
    low, high = float(values.min()), float(values.max())
    margin = 0.05 * (high - low) or 1.0
    return lambda value: first + (last - first) * (value - low + margin) / (high - low + 2 * margin)


def _line(left: float, right: float, y: float, kind: str) -> str:
    return f'<path class="{kind}" d="M{left} {y:.1f}H{right}"/>'


def _text(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _svg(height: int, title: str, parts: Sequence[str]) -> str:
    about = f'viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{escape(title)}"'
    return f"<svg {about}>{''.join(parts)}</svg>"
