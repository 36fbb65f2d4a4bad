"""Puts recordings of the same episode, from several files or sensors, on one timeline."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isclose

import numpy as np

from ingest.recording import Clock, Recording, Stream
from ingest.sample_rates import measure_rate_hz


def merge(parts: Sequence[Recording], warn: Callable[[str], None]) -> Recording:
    """Merge recordings. Those on the best clock keep their offsets; the rest start at zero."""
    timed = [p for p in parts if p.streams or any(u.times_s is not None for u in p.unknown)]
    deciding = [part for part in timed if part.streams] or timed
    clock = min((part.clock for part in deciding), key=list(Clock).index, default=Clock.NONE)
    leading = [part for part in deciding if part.clock is clock]
    start_ns = min((part.start_ns + round(part.start_s * 1e9) for part in leading), default=0)
    if len(timed) > 1 and (clock is Clock.NONE or any(p.clock is not clock for p in timed)):
        warn("the files share no clock, so they are taken to start together.")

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
    return Recording(
        streams=_join([stream for part in placed for stream in part.streams], warn),
        spans=tuple(sorted(spans, key=lambda span: (span.start_s, span.end_s, span.label))),
        unknown=tuple(column for part in placed for column in part.unknown),
        clock=clock,
        start_ns=0 if clock is Clock.NONE else start_ns,
    ).from_first_sample()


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
    traits = [(s.kind, s.side, s.bone_conduction, s.channels) for s in (one, other)]
    return traits[0] == traits[1] and isclose(one.rate_hz, other.rate_hz, rel_tol=0.1)


def _follows(later: Stream, earlier: Stream) -> bool:
    timed = later.stamps_s is not None and earlier.stamps_s is not None
    return timed and later.start_s > earlier.times_s[-1]


def _concatenate(chain: list[Stream]) -> Stream:
    times_s = np.concatenate([stream.times_s for stream in chain])
    samples = np.concatenate([stream.values for stream in chain])
    return replace(chain[0], samples=samples, stamps_s=times_s, rate_hz=measure_rate_hz(times_s))
