"""Decides from their clocks and sensors which files were recorded together."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from math import isclose

from ingest.recording import Clock
from ingest.study.draft.probes import Probe

_PAUSE_S = 60


def combined(probes: Sequence[Probe]) -> Probe | None:
    """Describe an episode's files as one, on the best clock that any of them has."""
    if not (read := [probe for probe in probes if probe.sensors]):
        return None
    clock = min((probe.clock for probe in read), key=list(Clock).index)
    timed = [probe for probe in read if probe.clock is clock]
    start_s, end_s = min(p.start_s for p in timed), max(p.end_s for p in timed)
    sensors = frozenset().union(*(probe.sensors for probe in read))
    return replace(timed[0], sensors=sensors, start_s=start_s, duration_s=end_s - start_s)


def overlap(one: Probe, other: Probe) -> bool:
    """Tell whether two recordings' clocks show that they ran at the same time."""
    if one.clock is not other.clock or one.clock is Clock.NONE:
        return False
    alike = bool(one.sensors & other.sensors)
    if alike and one.start_s == other.start_s:
        return False  # a copy, or a clock that always starts there
    shared_s = min(one.end_s, other.end_s) - max(one.start_s, other.start_s)
    shorter_s, longer_s = sorted([one.duration_s, other.duration_s])
    if one.clock is Clock.UNIX:
        return shared_s > min(0.1 * shorter_s, 5.0)  # less is one file's end and the next's start
    # A device's clock restarts, so files that begin soon after its zero overlap by chance.
    return shared_s > 0.8 * longer_s and min(one.start_s, other.start_s) > (600 if alike else 1)


def could_be_simultaneous(one: Probe, other: Probe) -> bool:
    if one.clock is other.clock is Clock.UNIX:
        return one.start_s < other.end_s and other.start_s < one.end_s
    return isclose(one.duration_s, other.duration_s, rel_tol=0.1)


def sittings(probes: Sequence[Probe]) -> list[int]:
    """Number the files by sitting: a sensor that starts again after a pause begins a new one."""
    numbers = [0] * len(probes)
    timed = [at for at, probe in enumerate(probes) if probe.sensors and probe.clock is Clock.UNIX]
    number, end_s, sensors = 0, 0.0, frozenset[object]()
    for at in sorted(timed, key=lambda at: probes[at].start_s):
        probe = probes[at]
        if probe.start_s > end_s + _PAUSE_S and probe.sensors & sensors:
            number, sensors = number + 1, frozenset()
        numbers[at], end_s, sensors = number, max(end_s, probe.end_s), sensors | probe.sensors
    return numbers


def is_export(probes: Sequence[Probe]) -> bool:
    """Tell whether a folder has a file for each sensor of one recording, whatever their names."""
    return len(probes) > 1 and all(
        one.format == other.format
        and not one.sensors & other.sensors
        and could_be_simultaneous(one, other)
        for one, other in combinations(probes, 2)
    )


def clusters(probes: Sequence[Probe], *, one_person: bool) -> list[list[int]]:
    """Return the indexes of recordings that overlap, in groups of two or more.

    Unless they are known to be `one_person`'s, two sensors of a kind may be on two people.
    """
    groups: list[list[int]] = []
    for index, probe in enumerate(probes):
        touching = [group for group in groups if any(overlap(probe, probes[i]) for i in group)]
        groups = [group for group in groups if group not in touching]
        groups.append([*(i for group in touching for i in group), index])
    return [
        group
        for group in groups
        if len(group) > 1
        and (
            one_person
            or not any(probes[a].sensors & probes[b].sensors for a, b in combinations(group, 2))
        )
    ]
