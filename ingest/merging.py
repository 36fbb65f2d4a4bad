"""Puts recordings of the same episode, from several files or sensors, on one timeline."""

from collections.abc import Callable, Sequence

from ingest.recording import Clock, Recording


def merge(parts: Sequence[Recording], warn: Callable[[str], None]) -> Recording:
    """Parts on the best clock keep their offsets. The others start with the episode."""
    timed = [part for part in parts if part.streams]
    clock = min((part.clock for part in timed), key=list(Clock).index, default=Clock.NONE)
    leading = [part for part in timed if part.clock is clock]
    start_ns = min((part.start_ns + round(part.start_s * 1e9) for part in leading), default=0)
    if len(timed) > 1 and (clock is Clock.NONE or len(leading) < len(timed)):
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
    spans = {span for part in placed for span in part.spans}
    return Recording(
        streams=tuple(stream for part in placed for stream in part.streams),
        spans=tuple(sorted(spans, key=lambda span: (span.start_s, span.end_s, span.label))),
        unknown=tuple(column for part in placed for column in part.unknown),
        clock=clock,
        start_ns=0 if clock is Clock.NONE else start_ns,
    ).from_first_sample()
