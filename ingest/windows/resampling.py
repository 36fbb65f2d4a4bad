"""Resamples part of a run onto an even grid of times, without aliasing.

Uneven times are first made even, at no less than their own rate. soxr then changes the rate.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.ndimage import correlate1d

from ingest.sample_rates import Floats, fastest_rate_hz
from ingest.windows.runs import Columns, Run

Values = NDArray[np.float32]
Even = tuple[float, float, NDArray[Any]]  # the first time, the period and the values

# These count periods of the lower of the two rates.
_MARGIN = 96  # half of the length of soxr's filter
_MAX_SHIFT = 0.01  # an error in time that is not worth correcting
# These count a signal's own periods.
_EVEN_WITHIN = 0.125  # times this near to an even grid were only rounded
_BURST_STEP = 0.25  # a spline through samples this close together would overshoot
_DELAY_TAPS = 12  # on each side
_SPLINE_ROWS = 4  # on each side of a lost sample
_LEADS_TRIED = 256


def resample(
    columns: Columns, run: Run, start_s: float, count: int, rate_hz: float
) -> NDArray[Any]:
    """Return `count` rows at `rate_hz` from `start_s` on, using only the samples of `run`."""
    margin_s = _MARGIN / min(rate_hz, columns.signal.rate_hz)
    ends_s = (start_s - margin_s, start_s + count / rate_hz + margin_s)
    times_s, values, _ = columns.read(*(columns.row_at(each, run) for each in ends_s))
    if len(times_s) == 1:
        return np.repeat(values, count, axis=0)
    own_hz = columns.signal.rate_hz
    first_s, period_s, values = _on_own_grid(times_s, values, own_hz) or _interpolated(
        times_s,
        values,
        start_s,
        rate_hz * math.ceil(0.98 * fastest_rate_hz(times_s, own_hz) / rate_hz),
    )
    made = _change_rate(values, (start_s - first_s) / period_s, 1 / (period_s * rate_hz), count)
    # A run lasts for a period after its last sample. What is made there must be no new extreme.
    if (recorded := max(0, math.floor((times_s[-1] - start_s) * rate_hz + 0.5) + 1)) < count:
        recent = values[-_MARGIN:]
        made[recorded:] = made[recorded:].clip(recent.min(axis=0), recent.max(axis=0))
    return made


def _on_own_grid(times_s: Floats, values: NDArray[Any], own_hz: float) -> Even | None:
    """Take the samples as they are if their clock is steady, filling in any that were lost."""
    if period_s := _steady_period_s(times_s, np.arange(len(times_s), dtype=np.float64)):
        return times_s[0], period_s, values
    steps = np.rint(np.diff(times_s) * own_hz).astype(np.intp)
    slots = np.append(0, np.cumsum(steps))
    if steps.min() < 1 or not (period_s := _steady_period_s(times_s, slots)):
        return None
    filled = np.repeat(values, np.append(steps, 1), axis=0)
    lost = np.delete(np.arange(len(filled)), slots)
    near = np.flatnonzero(steps > 1)[:, None] + np.arange(1 - _SPLINE_ROWS, 1 + _SPLINE_ROWS)
    near = np.unique(near.clip(0, len(values) - 1))
    filled[lost] = CubicSpline(slots[near], values[near], bc_type="natural")(lost)
    return times_s[0], period_s, filled


def _steady_period_s(times_s: Floats, slots: NDArray[Any]) -> float:
    """Return the period that puts each time into its slot of an even grid, or zero."""
    period_s = float((times_s[-1] - times_s[0]) / slots[-1])
    starts_s = times_s - slots * period_s
    worst_s = max(starts_s.max() - times_s[0], times_s[0] - starts_s.min())
    return period_s if worst_s <= _EVEN_WITHIN * period_s else 0.0


def _interpolated(times_s: Floats, values: NDArray[Any], anchor_s: float, rate_hz: float) -> Even:
    """Interpolate onto a grid through `anchor_s`."""
    first = math.ceil((times_s[0] - anchor_s) * rate_hz - 1e-6)
    last = max(first, math.floor((times_s[-1] - anchor_s) * rate_hz + 1e-6))
    grid_s, steps_s = anchor_s + np.arange(first, last + 1) / rate_hz, np.diff(times_s)
    if steps_s.min() > _BURST_STEP * steps_s.mean():
        even = CubicSpline(times_s, values, bc_type="natural")(grid_s)
    else:
        even = np.column_stack([np.interp(grid_s, times_s, each) for each in values.T])
    return grid_s[0], 1 / rate_hz, even


def _change_rate(values: NDArray[Any], position: float, ratio: float, count: int) -> NDArray[Any]:
    """Return the values at the fractional rows `position`, `position + ratio` and so on."""
    slack = _MAX_SHIFT * max(1.0, ratio)
    simple = Fraction(ratio).limit_denominator(64)
    if simple and abs(simple - ratio) * count < slack:
        ratio = float(simple)
    # soxr's output starts on an input row, so start early enough for its filter, and on a row.
    least = math.ceil(_MARGIN * max(1, 1 / ratio))
    leads = np.arange(1) if ratio == 1 else least + np.arange(_LEADS_TRIED)
    rows = position - leads * ratio
    best = int(np.argmax(np.abs(rows - np.round(rows)) <= slack))
    lead, first = int(leads[best]), round(rows[best])
    shift = float(rows[best] - first)
    end = first + math.ceil((count + 2 * lead) * ratio) + 1
    if ratio == 1 and abs(shift) <= slack:
        return _extended(values, first, first + count, ratio)
    extra = _DELAY_TAPS if abs(shift) > slack else 0
    values = _extended(values, first - extra, end + extra, ratio)
    level = None if values.dtype == np.float32 else values[len(values) // 2]
    if level is not None:  # soxr's float32 would lose small changes beside a large level
        values = (values - level).astype(np.float32)
    if extra:
        values = _advanced(values, shift)[extra:-extra]
    changed = (values if ratio == 1 else soxr.resample(values, ratio, 1.0, "HQ"))[lead:][:count]
    return changed if level is None else changed + level


def _advanced(values: Values, shift: float) -> Values:
    """Move the samples earlier by a fraction of a period, with a Kaiser-windowed sinc."""
    offsets = np.arange(-_DELAY_TAPS, _DELAY_TAPS + 1) - shift
    taps = np.sinc(offsets) * np.i0(6 * np.sqrt(1 - (offsets / (_DELAY_TAPS + 1)) ** 2))
    return correlate1d(values, taps / taps.sum(), axis=0)


def _extended(values: NDArray[Any], first: int, end: int, ratio: float) -> NDArray[Any]:
    """Return rows `first` to `end`, continuing past each end of the values where they run out."""
    before, after = max(0, -first), max(0, end - len(values))
    if before or after:
        head, tail = _continuation(values, before, ratio), _continuation(values[::-1], after, ratio)
        values = np.concatenate([head[::-1], values, tail])
    return values[first + before : end + before]


def _continuation(values: NDArray[Any], count: int, ratio: float) -> NDArray[Any]:
    """Mirror the first values through their start, so that a filter meets no step or corner."""
    fitted = values[: round(2 * ratio) + 1 if ratio > 1.25 else 1]
    level = values[0]
    if (n := len(fitted)) > 2:  # where a straight line starts, which fast vibration does not move
        weights = (4 * n - 2 - 6 * np.arange(n)) / (n * (n + 1))
        level = (weights @ fitted).astype(values.dtype)
    mirrored: NDArray[Any] = (
        2 * level - values[np.minimum(np.arange(1, count + 1), len(values) - 1)]
    )
    return mirrored
