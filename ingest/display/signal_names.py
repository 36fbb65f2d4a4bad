"""Finds a recording's signals by the names that users give."""

from collections.abc import Sequence

from ingest.errors import InputError, quoted
from ingest.recording import Recording, Signal, Stream


def named_signals(recording: Recording, names: str | Sequence[str] | None) -> dict[str, Signal]:
    """Return the signals with these names, or all. `acc` also finds `acc_left` and `acc_right`."""
    every: dict[str, Signal] = dict(recording.named_streams())
    for series in recording.series:
        every[f"{series.name}_series" if series.name in every else series.name] = series
    if names is None:
        return every
    chosen: dict[str, Signal] = {}
    for name in map(str, [names] if isinstance(names, str) else names):
        if name in every:
            chosen[name] = every[name]
        elif same := {n: s for n, s in every.items() if isinstance(s, Stream) and s.kind == name}:
            chosen |= same
        else:
            known = ", ".join(every) or "none"
            raise InputError(f"This recording has no signal {quoted(name)}. It has: {known}.")
    return chosen
