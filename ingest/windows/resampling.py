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

# These count periods of the lower of the two rates.
_MARGIN = 96  # half of the length of soxr's filter
_MAX_SHIFT = 0.01  # an error in time that is not worth correcting
# These count a signal's own periods.
_EVEN_WITHIN = 0.125  # times this near to an even grid were only rounded
_BURST_STEP = 0.25  # a spline through samples this close together would overshoot
_DELAY_TAPS = 12  # on each side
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
    first_s, period_s = times_s[0], (times_s[-1] - times_s[0]) / (len(times_s) - 1)
    errors_s = times_s - np.linspace(first_s, times_s[-1], len(times_s))
    if max(errors_s.max(), -errors_s.min()) > _EVEN_WITHIN * period_s:
        own_hz = fastest_rate_hz(times_s, columns.signal.rate_hz)
        period_s = 1 / (rate_hz * math.ceil(0.98 * own_hz / rate_hz))
        first_s, values = _made_even(times_s, values, start_s, period_s)
    return _change_rate(values, (start_s - first_s) / period_s, 1 / (period_s * rate_hz), count)


def _made_even(
    times_s: Floats, values: NDArray[Any], anchor_s: float, period_s: float
) -> tuple[float, NDArray[Any]]:
    """Interpolate onto a grid through `anchor_s`. Return its first time too."""
    first = math.ceil((times_s[0] - anchor_s) / period_s - 1e-6)
    last = max(first, math.floor((times_s[-1] - anchor_s) / period_s + 1e-6))
    grid_s, steps_s = anchor_s + np.arange(first, last + 1) * period_s, np.diff(times_s)
    if steps_s.min() > _BURST_STEP * steps_s.mean():
        return grid_s[0], CubicSpline(times_s, values, bc_type="natural")(grid_s)
    return grid_s[0], np.column_stack([np.interp(grid_s, times_s, each) for each in values.T])


def _change_rate(values: NDArray[Any], position: float, ratio: float, count: int) -> NDArray[Any]:
    """Return the values at the fractional rows `position`, `position + ratio` and so on."""
    slack = _MAX_SHIFT * max(1.0, ratio)
    simple = Fraction(ratio).limit_denominator(64)
    if simple and abs(simple - ratio) * count < slack:
        ratio = float(simple)
    # soxr's output starts on an input row, so start early enough for its filter, and on a row.
    leads = np.arange(_LEADS_TRIED) + math.ceil(_MARGIN * max(1, 1 / ratio))
    rows = position - (leads := leads[:1] * 0 if ratio == 1 else leads) * ratio
    best = int(np.argmax(np.abs(rows - np.round(rows)) <= slack))
    lead, first = int(leads[best]), round(rows[best])
    shift = float(rows[best] - first)
    end = first + math.ceil((count + 2 * lead) * ratio) + 1
    if ratio == 1 and abs(shift) <= slack:
        return _extended(values, first, first + count, ratio)
    extra = _DELAY_TAPS if abs(shift) > slack else 0
    # One channel after another, which is how soxr wants them.
    channels = _extended(values, first - extra, end + extra, ratio).T
    level = channels[:, [channels.shape[1] // 2]]  # float32 would lose small changes beside it
    centred = np.subtract(channels, level, out=np.empty(channels.shape, np.float32))
    if extra:
        centred = np.ascontiguousarray(_advanced(centred, shift)[:, extra:-extra])
    changed = centred.T if ratio == 1 else soxr.resample(centred.T, ratio, 1.0, "HQ")
    return (changed[lead : lead + count].T + level).T


def _advanced(channels: Values, shift: float) -> Values:
    """Move the samples earlier by a fraction of a period, with a Kaiser-windowed sinc."""
    offsets = np.arange(-_DELAY_TAPS, _DELAY_TAPS + 1) - shift
    taps = np.sinc(offsets) * np.i0(6 * np.sqrt(1 - (offsets / (_DELAY_TAPS + 1)) ** 2))
    return correlate1d(channels, taps / taps.sum(), axis=1)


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
