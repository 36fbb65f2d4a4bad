"""Chooses the window options that the caller of `evaluate` left out, from the recordings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from statistics import median
from typing import Any

from analytics.evaluation.classes import with_classes
from analytics.pipelines.labels import is_class
from ingest.common_labels.mapping import ensure_common_labels
from ingest.errors import InputError, quoted
from ingest.recording import Recording
from ingest.stream_kinds import Kind
from ingest.windows.options import WindowOptions
from ingest.windows.sensors import find_signals, kind_of

SECONDS = 4.0  # spans that are typically shorter than this are events
EVENT_SHARE = 0.6  # of a typical event, so that most events hold a window
MOTION_RATE_HZ = 50.0
MAX_RATE_HZ = 4000.0
USUAL_SHARE = 0.9  # of a study's episodes, for a sensor to count as one that the study has
_MOTION = (Kind.ACC.value, Kind.GYRO.value)
_UNSUITED = (Kind.ORIENTATION, Kind.LOCATION)


@dataclass(frozen=True)
class Choice:
    options: WindowOptions
    events: bool  # the labels mark short events, not activities
    outlines: list[Recording]  # each recording's attributes, without its samples


def choose_options(recordings: Sequence[Recording], given: Mapping[str, Any]) -> Choice:
    known = [field.name for field in fields(WindowOptions)]
    if unknown := [name for name in given if name not in known]:
        raise TypeError(
            f"evaluate() has no option {quoted(unknown[0])}. Those of windows: {', '.join(known)}."
        )
    options = WindowOptions(**{n: given[n] for n in ("sensors", "classes", "ignore") if n in given})
    asked = [name.partition(".")[0] for name in options.sensors] if "sensors" in given else None
    lengths_s, outlines = [], []
    rates_hz: dict[str, list[dict[str, float]]] = defaultdict(list)  # by study, episode and sensor
    for recording in _unread(recordings):
        outlines.append(Recording((), attributes=ensure_common_labels(recording).attributes))
        spans = with_classes(recording, options, events=True).spans
        if own := [span.end_s - span.start_s for span in spans if is_class(span.label)]:
            lengths_s.append(median(own))
            names = asked or [*_kinds(recording), *(each.name for each in recording.series)]
            rates = {n: s.rate_hz for n, s in find_signals(recording, names).items()}
            rates_hz[recording.attributes.get("study", "")].append(rates)
    if not lengths_s:
        raise InputError(_no_labels(recordings, options))
    sensors = asked or _shared_sensors(rates_hz)
    typical_s, rate_hz = median(lengths_s), given.get("rate_hz", _rate_hz(rates_hz, sensors))
    events = typical_s < SECONDS
    chosen = {
        "sensors": sensors,
        "rate_hz": rate_hz,
        "seconds": max(0.05, float(f"{EVENT_SHARE * typical_s:.2g}")) if events else SECONDS,
        # Each study's device sits at its own angle.
        "frame": "gravity" if len(rates_hz) > 1 and Kind.ACC in map(kind_of, sensors) else "device",
    }
    options = WindowOptions(**{**chosen, **given})
    if "step_s" not in given:
        options = replace(options, step_s=max(options.seconds / 2, 1 / options.rate_hz))
    return Choice(options, events, outlines)


def _unread(recordings: Sequence[Recording]) -> Iterator[Recording]:
    """Yield the recordings, leaving their samples in the files where `Recordings` can."""
    return map(getattr(recordings, "read_lazily", recordings.__getitem__), range(len(recordings)))


def _kinds(recording: Recording) -> list[str]:
    return [each.kind.value for each in recording.streams if each.kind not in _UNSUITED]


def _shared_sensors(rates_hz: Mapping[str, Sequence[Mapping[str, float]]]) -> list[str]:
    """Choose the motion sensors that every study has or, failing those, the fastest other one."""
    episodes = [each for own in rates_hz.values() for each in own]
    names = sorted({name for each in episodes for name in each})
    for share in (USUAL_SHARE, 1e-9):
        shared = [
            name
            for name in names
            if all(sum(name in e for e in own) >= share * len(own) for own in rates_hz.values())
        ]
        if shared:
            fastest = max(shared, key=lambda name: _rate_hz(rates_hz, [name]))
            return [name for name in _MOTION if name in shared] or [fastest]
    has = "; ".join(
        f"{study} has {', '.join(sorted({name for each in own for name in each})) or 'none'}"
        for study, own in rates_hz.items()
    )
    raise InputError(f"The studies share no sensor: {has}. Leave a study out, or give `sensors`.")


def _rate_hz(rates_hz: Mapping[str, Sequence[Mapping[str, float]]], sensors: list[str]) -> float:
    """Take the slowest study's rate, so that bandwidth does not give the study away."""
    motion = all(kind_of(name) in _MOTION for name in sensors)
    usual = [MOTION_RATE_HZ if motion else MAX_RATE_HZ]
    for own in rates_hz.values():
        fastest = (max(each.get(name, 0.0) for name in sensors) for each in own)
        if measured := [rate_hz for rate_hz in fastest if rate_hz]:
            usual.append(median(measured))
    return float(round(min(usual))) if min(usual) >= 10 else float(f"{min(usual):.2g}")


def _no_labels(recordings: Sequence[Recording], options: WindowOptions) -> str:
    labels: set[str] = set()
    for recording in _unread(recordings):
        labels |= {each.common or each.label for each in ensure_common_labels(recording).spans}
    if labels and options.classes:
        return (
            f"No span has one of the classes {', '.join(options.classes)}. "
            f"The labels are: {', '.join(sorted(labels)[:30])}."
        )
    return "There is nothing to compare with. The recordings need labels."
