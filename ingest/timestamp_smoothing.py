"""Recovers sample times from stamps that repeat, come in bursts or are cut to whole seconds."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ingest.sample_rates import GAP_PERIODS, Floats

_ANCHOR_EVERY_S = 2.0
_CATCH_UP_S = 3.0  # how long a Bluetooth link may take to deliver what it held back
_MIN_LOSS_S = 0.15  # a smaller loss cannot be told from changing latency
_WITHIN_BURST_S = 0.005  # packets of one burst arrive closer together than this
_MAX_BURST = 300  # more close samples in a row than this are a change of rate
_LINK_DELAY_S = 0.5
_LEADING_STEPS = 200_000


def typical_steps(stamps: Floats) -> tuple[float, float]:
    """Return the usual step between distinct stamps and the mean per sample, ignoring gaps."""
    steps = np.diff(stamps[:_LEADING_STEPS])
    rising = steps[steps > 0]
    if not len(rising):
        return 0.0, 0.0
    # In large bursts most rising steps are tiny, and the usual one is the pause between bursts.
    longest = 3 * float(np.quantile(rising, 0.98 if len(rising) > 200 else 0.8, method="lower"))
    usual = steps[np.abs(steps) <= longest]
    period = float(np.mean(usual if usual.sum() > 0 else rising))
    return max(float(np.median(rising)), period), period


def retime(stamps_s: Floats, *, steady: bool) -> tuple[Floats, str] | None:
    """Return strictly rising times and a note of the fix, or None for too coarse stamps.

    Only a `steady` sensor's uneven stamps are taken for arrival times. A satellite receiver or a
    heart-rate strap really does report unevenly.
    """
    period_s = typical_steps(stamps_s)[1]
    steps = np.diff(stamps_s)
    close_s = min(0.25 * period_s, _WITHIN_BURST_S)
    burst_share = np.count_nonzero(steps < close_s) / len(steps) if steady else 0.0
    repeats = np.count_nonzero(steps <= 0)
    # Twice the limit, since a faster rate's steps may lie on both sides of it.
    if not repeats and (burst_share < 0.1 or _longest_stretch(steps < 2 * close_s) > _MAX_BURST):
        return stamps_s, ""
    stamps_s = np.maximum.accumulate(stamps_s)
    if stamps_s[-1] == stamps_s[0]:
        return None
    if burst_share < 0.02:
        note = f"{repeats:,} timestamps repeat or step back. Those samples were spaced out."
        return _space_repeats(stamps_s, period_s), note
    if tick_s := _tick_s(stamps_s):
        spread = _spread_over_ticks(stamps_s, tick_s)
        if spread is None:
            return None
        note = f"timestamps are cut to {tick_s:g} s. Sample times were recovered within each run."
        return _follow_earliest_arrivals(*spread), note
    note = "samples arrived in bursts. Sample times were recovered within each unbroken run."
    return _follow_earliest_arrivals(stamps_s, period_s), note


def times_from_counter(counts: Floats, rate_hz: float, arrivals_s: Floats | None) -> Floats | None:
    """Derive times from a sample counter that wraps. None if it disagrees with the arrivals."""
    if len(counts) < 2 or not ((counts >= 0) & (counts < 2**32)).all():
        return None
    steps = np.diff(counts)
    stride = float(np.median(steps))
    if stride < 1:
        return None
    cycle = (counts.max() - counts.min()) / stride + 1
    slots = np.round(steps / stride)
    slots[slots <= 0] += cycle
    if arrivals_s is not None:  # a long loss may hide whole turns of the counter
        slots += cycle * np.maximum(0, np.round((np.diff(arrivals_s) * rate_hz - slots) / cycle))
    times_s = np.concatenate([[0.0], np.cumsum(slots)]) / rate_hz
    if slots.min() <= 0 or arrivals_s is None:
        return times_s if slots.min() > 0 else None
    if abs(times_s[-1] - arrivals_s[-1]) > _LINK_DELAY_S:  # the sensor's crystal is a little off
        times_s *= np.clip(arrivals_s[-1] / times_s[-1], 0.99, 1.01)
    return times_s if np.abs(times_s - arrivals_s).max() <= 2 * _LINK_DELAY_S else None


def positions_from_counter(counts: Floats) -> Floats | None:
    """Number the samples by a counter of samples or of packets. None if it is no such counter."""
    if len(counts) < 3 or not ((counts >= 0) & (counts < 2**53) & (counts % 1 == 0)).all():
        return None
    starts = np.flatnonzero(np.diff(counts, prepend=-1))
    sizes, steps = np.diff(starts, append=len(counts)), np.diff(counts[starts])
    if len(steps) < 2:
        return None
    distinct, often = np.unique(steps, return_counts=True)
    stride, size = float(distinct[often.argmax()]), int(np.median(sizes))
    rising = steps[steps > 0]
    if stride < 1 or often.max() < 0.3 * len(steps) or len(rising) < 0.8 * len(steps):
        return None
    if np.mean(rising % stride == 0) < 0.9 or np.mean(sizes[1:-1] == size) < 0.7:
        return None
    # It wraps at a power of two, or at a top that it keeps reaching. Otherwise it was restarted.
    highest = float(counts.max())
    cycle = 2.0 ** np.ceil(np.log2(highest + 1))
    wraps = highest + stride >= cycle or (cycle in (2**16, 2**32) and highest > 0.99 * cycle)
    if not wraps and np.count_nonzero(counts[starts] == highest) >= 2:
        wraps, cycle = True, highest + stride - counts.min()
    steps = np.where(steps < 0, steps + cycle if wraps else stride, steps)
    advances = np.maximum(np.round(steps / stride) * size, sizes[:-1])
    advances[0] -= max(0, size - sizes[0])  # the file may begin inside a packet
    firsts = np.concatenate([[0.0], np.cumsum(advances)])
    return np.asarray(np.repeat(firsts - starts, sizes) + np.arange(len(counts)))


def _longest_stretch(marked: NDArray[np.bool_]) -> int:
    return int(np.diff(np.flatnonzero(~marked), prepend=-1, append=len(marked)).max()) - 1


def _space_repeats(stamps_s: Floats, period_s: float) -> Floats:
    """Move samples that share a stamp back into the time since the stamp before."""
    distinct, first, counts = np.unique(stamps_s, return_index=True, return_counts=True)
    spacing = np.minimum(period_s, np.diff(distinct, prepend=-np.inf) / counts)
    from_last = np.repeat(first + counts - 1, counts) - np.arange(len(stamps_s))
    return np.asarray(stamps_s - from_last * np.repeat(spacing, counts))


def _tick_s(stamps_s: Floats) -> float | None:
    """Return the power of ten to which the stamps are cut, if it is the clock's usual step."""
    steps = np.diff(stamps_s)
    steps = steps[steps > 0]
    for tick_s in (1.0, 0.1, 0.01, 0.001):
        ticks = steps / tick_s
        if np.abs(ticks - np.round(ticks)).max() < 0.01 and np.mean(np.round(ticks) == 1) >= 0.5:
            return tick_s
    return None


def _spread_over_ticks(stamps_s: Floats, tick_s: float) -> tuple[Floats, float] | None:
    """Space samples through their tick. The ticks at each end of a run are only partly filled."""
    distinct, first, counts = np.unique(stamps_s, return_index=True, return_counts=True)
    opens_run = np.diff(distinct, prepend=-np.inf) > 1.5 * tick_s
    closes_run = np.diff(distinct, append=np.inf) > 1.5 * tick_s
    whole = counts[~opens_run & ~closes_run]
    if not len(whole):
        return None
    full = whole[whole >= 0.75 * np.quantile(whole, 0.5, method="higher") - 1]
    period_s = tick_s / float(np.mean(full))
    partial = opens_run | closes_run | (counts < full.min())
    spacing = np.where(partial, np.minimum(period_s, tick_s / counts), tick_s / counts)
    starts = np.where(opens_run & ~closes_run, distinct + tick_s - counts * spacing, distinct)
    from_first = np.arange(len(stamps_s)) - np.repeat(first, counts)
    return np.repeat(starts, counts) + from_first * np.repeat(spacing, counts), period_s


def _follow_earliest_arrivals(arrivals_s: Floats, period_s: float) -> Floats:
    """Fit each run's times to the samples that arrived with the least delay.

    A sample is taken before it arrives, so the quickest arrivals show the sensor's own clock best.
    """
    breaks = _find_losses(arrivals_s, period_s)
    kept = np.delete(np.diff(arrivals_s), [row - 1 for row in breaks])
    if len(kept) > 20 * (len(breaks) + 1) and kept.sum() > 0:
        period_s = float(kept.mean())
    width = max(8, round(_ANCHOR_EVERY_S / period_s))
    times_s = np.empty_like(arrivals_s)
    floor_s = -np.inf
    for first, end in pairwise([0, *breaks, len(arrivals_s)]):
        times_s[first:end] = _fit_run(arrivals_s[first:end], period_s, width, floor_s)
        floor_s = times_s[end - 1] + period_s
    return times_s


def _find_losses(arrivals_s: Floats, period_s: float) -> list[int]:
    """Find the rows that follow a pause which the link never made up for."""
    min_loss_s = max(GAP_PERIODS * period_s, _MIN_LOSS_S)
    delay = arrivals_s - np.arange(len(arrivals_s)) * period_s
    ahead = max(8, round(_CATCH_UP_S / period_s))
    breaks: list[int] = []
    steps = np.diff(arrivals_s)
    pause_s = float(np.median(steps[steps >= min(period_s, steps.max())]))
    for row in (np.flatnonzero(steps > min_loss_s) + 1).tolist():
        before = delay[max(row - ahead // 3, breaks[-1] if breaks else 0) : row].min()
        # The file may end inside a burst, before its quickest sample.
        margin_s = pause_s if len(delay) - row < pause_s / period_s else 0.0
        if delay[row : row + ahead].min() - before > min_loss_s + margin_s:
            breaks.append(row)
    return breaks


def _fit_run(arrivals_s: Floats, period_s: float, width: int, floor_s: float) -> Floats:
    rows = np.arange(len(arrivals_s))
    delay = arrivals_s - rows * period_s
    width = min(width, len(delay))
    quickest = sliding_window_view(delay, width)[::width].argmin(axis=1)
    anchors: list[tuple[int, float]] = []
    for row in (quickest + np.arange(len(quickest)) * width).tolist():
        last_row, last_s = anchors[-1] if anchors else (-width, floor_s)
        if row - last_row >= width // 2 and arrivals_s[row] > last_s + period_s / 2:
            anchors.append((row, float(arrivals_s[row])))
    if not anchors:
        return np.asarray(max(floor_s, arrivals_s[0]) + rows * period_s)
    if anchors[0][0] > 0:
        anchors.insert(0, (0, max(floor_s, anchors[0][1] - anchors[0][0] * period_s)))
    anchors.append((len(rows), anchors[-1][1] + (len(rows) - anchors[-1][0]) * period_s))
    at_rows, at_s = np.array(anchors).T
    return np.asarray(np.interp(rows, at_rows, at_s))
