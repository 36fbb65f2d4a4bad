"""Places one connection's packets on the device's own timeline, leaving room for what was lost."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from collectors.devices.packet_types import Setup, Timing

INDEX_MODULUS = 256
# A device's clock that steps this far back, or gets this far ahead of its packets, has been set.
_JUMP_BACK_S, _JUMP_AHEAD_S = 0.5, 2.0
_DROPOUT_S = 0.2


class PacketTime(NamedTuple):
    """A packet without its values. Once it is placed, `tick` is a position in seconds."""

    sensor: int
    samples: int
    tick: float
    step_s: float
    arrival_s: float
    after_gap: bool = False  # positions from here on have nothing to do with those before


def index_step(before: float, after: float, turns: int = 0) -> int:
    """Count the samples between two packet indices. A repeat with other values counts as one."""
    return int(after - before) % INDEX_MODULUS + INDEX_MODULUS * turns or 1


def _by_index(marks: Iterator[PacketTime], setup: Setup) -> Iterator[PacketTime]:
    """Time packets by index. It wraps at 256, so after a silence the arrivals decide the loss."""
    rate_hz = setup.sensors[0].rate_hz
    past: deque[tuple[int, float]] = deque(maxlen=round(20 * rate_hz))  # numbers and arrivals
    ahead: deque[PacketTime] = deque()
    wraps: deque[int] = deque()  # whole wraps of the index to add before each packet ahead
    number, index = 0, 0.0
    while mark := ahead.popleft() if ahead else next(marks, None):
        silence_s = mark.arrival_s - past[-1][1] if past else 0.0
        if silence_s * rate_hz > INDEX_MODULUS / 4 and not wraps:
            ahead.appendleft(mark)
            until_s = mark.arrival_s + min(max(2.0, 2 * silence_s), 30.0)
            while ahead[-1].arrival_s < until_s and (later := next(marks, None)):
                ahead.append(later)
            wraps.extend(_hidden_wraps(past, index, list(ahead), rate_hz))
            ahead.popleft()
        if past:
            number += index_step(index, mark.tick, wraps.popleft() if wraps else 0)
        index = mark.tick
        past.append((number, mark.arrival_s))
        yield mark._replace(tick=number / rate_hz)


def _hidden_wraps(
    past: deque[tuple[int, float]], index: float, ahead: list[PacketTime], rate_hz: float
) -> list[int]:
    """Count the index wraps hidden before each packet of the burst that ends a silence.

    Packets that were only delayed catch up, and those that follow a loss stay late by its length.
    """
    period_s = _period_s(list(past), rate_hz)
    ticks = [index, *(mark.tick for mark in ahead)]
    steps = [index_step(a, b) for a, b in pairwise(ticks)]
    last, last_s = past[-1]
    lags_s = [m.arrival_s - n * period_s for m, n in zip(ahead, accumulate(steps), strict=True)]
    usual_s = min(at_s - (n - last) * period_s for n, at_s in past if at_s >= last_s - 2)
    wraps = max(0, int((min(lags_s) - usual_s) / (INDEX_MODULUS * period_s) + 0.3))
    if not wraps:
        return [0]
    # A full buffer is sent first, so the loss may lie within the burst: where the index jumps most.
    caught_up = next(n for n, lag_s in enumerate(lags_s) if lag_s - min(lags_s) < 0.1)
    return [*[0] * max(range(caught_up + 1), key=steps.__getitem__), wraps]


def _period_s(past: list[tuple[int, float]], rate_hz: float) -> float:
    """Measure the sample period once there is enough data, since a requested 100 Hz can be 70."""
    if past[-1][1] - past[0][1] < 2 or len(past) < 8:
        return 1 / rate_hz
    rough_s = (past[-1][1] - past[0][1]) / (past[-1][0] - past[0][0])
    (n0, t0), (n1, t1) = (
        min(part, key=lambda each: each[1] - each[0] * rough_s)
        for part in (past[: len(past) // 3], past[-(len(past) // 3) :])
    )
    return (t1 - t0) / (n1 - n0)


def _by_device_clock(marks: Iterator[PacketTime], setup: Setup) -> Iterator[PacketTime]:
    latest: dict[int, float] = {}
    min_lag_s = 0.0
    for mark in marks:
        lag_s = mark.arrival_s - mark.tick
        back = mark.tick < latest.get(mark.sensor, mark.tick) - _JUMP_BACK_S
        jumped = bool(latest) and (back or lag_s < min_lag_s - _JUMP_AHEAD_S)
        if jumped or not latest:
            latest, min_lag_s = {}, lag_s
        latest[mark.sensor], min_lag_s = mark.tick, min(min_lag_s, lag_s)
        yield mark._replace(after_gap=jumped)


def _by_frames(marks: Iterator[PacketTime], setup: Setup) -> Iterator[PacketTime]:
    """Time audio blocks by counting frames, and detect dropouts, which not every system reports.

    Blocks that were only delayed catch up, and those that follow a loss stay late.
    """
    lags_s: deque[float] = deque(maxlen=40)
    rest = _count_frames(marks, setup.sensors[0].rate_hz)
    ahead: deque[PacketTime] = deque()
    while mark := ahead.popleft() if ahead else next(rest, None):
        if lags_s and _lag_s(mark) > (late_s := min(lags_s) + _DROPOUT_S):
            until_s = mark.arrival_s + 2.0
            while (ahead[-1] if ahead else mark).arrival_s < until_s and (more := next(rest, None)):
                ahead.append(more)
            watched = ahead and ahead[-1].arrival_s - mark.arrival_s > 0.3
            if watched and all(_lag_s(each) > late_s for each in ahead):
                mark = mark._replace(after_gap=True)
        if mark.after_gap:
            lags_s.clear()
        lags_s.append(_lag_s(mark))
        yield mark


def _count_frames(marks: Iterator[PacketTime], rate_hz: float) -> Iterator[PacketTime]:
    frames = 0
    for mark in marks:
        yield mark._replace(tick=frames / rate_hz, step_s=1 / rate_hz)
        frames += mark.samples


def _lag_s(mark: PacketTime) -> float:
    return mark.arrival_s - mark.tick - mark.samples * mark.step_s


def _by_arrival(marks: Iterator[PacketTime], setup: Setup) -> Iterator[PacketTime]:
    return (mark._replace(tick=mark.arrival_s + mark.tick) for mark in marks)


TIMING_METHODS: dict[Timing, Callable[[Iterator[PacketTime], Setup], Iterator[PacketTime]]] = {
    Timing.INDEX: _by_index,
    Timing.DEVICE: _by_device_clock,
    Timing.FRAMES: _by_frames,
    Timing.ARRIVAL: _by_arrival,
}
