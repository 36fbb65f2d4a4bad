"""Puts recordings of the same episode, from several files or sensors, on one timeline."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isclose

import numpy as np

from ingest.clock_recovery import UNIX_FROM_NS
from ingest.gyro_scale import describe_mismatch, measure_scale, nearest_range_ratio
from ingest.recording import Clock, Recording, Stream
from ingest.sample_rates import measure_rate_hz
from ingest.stream_kinds import Kind
from ingest.units import unit_hint

NO_SHARED_CLOCK = "the files share no clock, so they are taken to start together."


def merge(
    parts: Sequence[Recording], warn: Callable[[str], None], *, join: bool = True
) -> Recording:
    """Merge recordings. Those on the best clock keep their offsets; the rest start at zero.

    With `join`, pieces of one sensor that follow each other become one stream.
    """
    parts = _on_shared_clock(parts)
    timed = [p for p in parts if p.streams or any(u.times_s is not None for u in p.unknown)]
    deciding = [part for part in timed if part.streams] or timed
    clock = min((part.clock for part in deciding), key=list(Clock).index, default=Clock.NONE)
    leading = [part for part in deciding if part.clock is clock]
    start_ns = min((part.start_ns + round(part.start_s * 1e9) for part in leading), default=0)
    if len(timed) > 1 and (clock is Clock.NONE or any(p.clock is not clock for p in timed)):
        warn(NO_SHARED_CLOCK)

    placed = [
        part.shifted((part.start_ns - start_ns) / 1e9)
        if part.clock is clock and clock is not Clock.NONE
        else part.from_first_sample()
        for part in parts
    ]
    reach_s = 0.0
    for part in sorted((p for p in placed if p.streams), key=lambda p: p.start_s):
        if part.start_s > reach_s + 60:
            warn(
                f"one sensor starts {part.start_s - reach_s:,.0f} s after the others end. Their "
                "clocks may differ, or they may be separate episodes: add {episode} to the pattern."
            )
        reach_s = max(reach_s, part.start_s + part.duration_s)
    spans = {(span, span.about): span for part in placed for span in part.spans}.values()
    placed = _with_gravity_added(placed)
    _check_gyroscopes(placed, warn)
    streams = [stream for part in placed for stream in part.streams]
    return Recording(
        streams=_join(streams, warn) if join else tuple(streams),
        spans=tuple(sorted(spans, key=lambda span: (span.start_s, span.end_s, span.label))),
        unknown=tuple(column for part in placed for column in part.unknown),
        clock=clock,
        start_ns=0 if clock is Clock.NONE else start_ns,
        clock_readings=next((p.clock_readings for p in placed if p.clock is clock), {}),
    ).from_first_sample()


def _on_shared_clock(parts: Sequence[Recording]) -> list[Recording]:
    """Place each part by a clock column that it shares with an earlier part on a better clock."""
    ranked = sorted(
        (at for at, part in enumerate(parts) if part.clock_readings),
        key=lambda at: list(Clock).index(parts[at].clock),
    )
    placed = list(parts)
    first_with: dict[str, Recording] = {}
    for at in ranked:
        part = parts[at]
        shared = [
            name
            for name in part.clock_readings
            if name in first_with and _is_date(part, name) == _is_date(first_with[name], name)
        ]
        dated = [name for name in shared if _is_date(part, name)]
        # Two counts of elapsed time each start at zero, so they never overrule dates.
        if names := dated if part.clock is Clock.UNIX else shared:
            other = first_with[names[0]]
            apart_ns = part.clock_readings[names[0]] - other.clock_readings[names[0]]
            part = placed[at] = replace(part, clock=other.clock, start_ns=other.start_ns + apart_ns)
        for name in part.clock_readings:
            first_with.setdefault(name, part)
    return placed


def _is_date(part: Recording, clock: str) -> bool:
    return part.clock_readings[clock] >= UNIX_FROM_NS


def _with_gravity_added(parts: list[Recording]) -> list[Recording]:
    """Add a file of gravity to the file of acceleration without it that has the same times."""
    alone = [at for at, p in enumerate(parts) if p.gravity is not None and not p.streams]
    if len(alone) != 1 or any(part.stream(Kind.ACC) for part in parts):
        return parts
    gravity, added = parts[alone[0]].gravity, list(parts)
    for at, part in enumerate(parts):
        rest = part.stream(Kind.USER_ACC)
        if gravity and rest and len(rest) == len(gravity) and rest.side == gravity.side:
            if not np.allclose(rest.times_s, gravity.times_s, rtol=0, atol=1e-4):
                continue
            total = replace(rest, kind=Kind.ACC, samples=rest.values + gravity.values)
            added[at] = replace(
                part, streams=tuple(total if s is rest else s for s in part.streams)
            )
            if len(parts[alone[0]].unknown) == len(gravity.channels):
                added[alone[0]] = replace(parts[alone[0]], unknown=())
            break
    return added


def _check_gyroscopes(parts: Sequence[Recording], warn: Callable[[str], None]) -> None:
    """Check the scale of each gyroscope whose accelerometer is in another file."""
    accs = [s for p in parts for s in p.streams if s.kind is Kind.ACC and not s.bone_conduction]
    for part in parts:
        if not (gyro := part.stream(Kind.GYRO)) or part.stream(Kind.ACC):
            continue
        own = [acc for acc in accs if acc.side == gyro.side]
        tilt = measure_scale(gyro.values, gyro.times_s, own[0]) if len(own) == 1 else None
        if tilt and not tilt.fits(1):
            unit = f"deg/s/{1 / nearest_range_ratio(tilt.value):.3g}"
            warn(
                f"{describe_mismatch(tilt.value)}. It was kept as it is. Is that wrong, and was "
                f"it read in deg/s? {unit_hint('gyro', unit)}"
            )


def _join(streams: list[Stream], warn: Callable[[str], None]) -> tuple[Stream, ...]:
    """Join consecutive pieces of one sensor's recording into one stream."""
    chains: list[list[Stream]] = []
    for stream in sorted(streams, key=lambda stream: stream.start_s):
        alike = [chain for chain in chains if _same_sensor(chain[-1], stream)]
        if chain := next((chain for chain in alike if _follows(stream, chain[-1])), None):
            chain.append(stream)
            continue
        chains.append([stream])
        if alike:
            warn(
                f"two {stream.kind} streams are alike, and were kept as two sensors. "
                "If they are separate recordings, add {episode} to the pattern."
            )
    chains.sort(key=lambda chain: streams.index(chain[0]))
    return tuple(chain[0] if len(chain) == 1 else _concatenate(chain) for chain in chains)


def _same_sensor(one: Stream, other: Stream) -> bool:
    traits = [(s.kind, s.side, s.bone_conduction, s.channels, s.calibrated) for s in (one, other)]
    return traits[0] == traits[1] and isclose(one.rate_hz, other.rate_hz, rel_tol=0.1)


def _follows(later: Stream, earlier: Stream) -> bool:
    timed = later.stamps_s is not None and earlier.stamps_s is not None
    return timed and later.start_s > earlier.times_s[-1]


def _concatenate(chain: list[Stream]) -> Stream:
    times_s = np.concatenate([stream.times_s for stream in chain])
    samples = np.concatenate([stream.values for stream in chain])
    return replace(chain[0], samples=samples, stamps_s=times_s, rate_hz=measure_rate_hz(times_s))
