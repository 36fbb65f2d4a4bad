"""Sorts recordings into episodes, by their names and by what probing them showed."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations

from ingest.study.draft import overlap
from ingest.study.draft.path_parts import ParsedPath, Part, Role, by_folder, parse_paths, text_of
from ingest.study.draft.people import People
from ingest.study.draft.probes import Probe
from ingest.study.draft.words import Meaning, has_meaning, split_path


def parse_with_sides(
    paths: Sequence[str], people: People, probes: Mapping[str, Probe]
) -> dict[str, ParsedPath]:
    """Parse the paths. Left and right are two sensors only if they could have run together."""
    plain = parse_paths(paths, people.mentions, sides=False)
    sided = {p for p in paths if any(has_meaning(name, Meaning.SIDE) for name in split_path(p)[0])}
    if not sided:
        return plain
    parsed = parse_paths(paths, people.mentions, sides=True)
    groups = defaultdict(list)
    for path in sorted(sided):
        groups[parsed[path].episode].append(path)
    pairs = (
        [probes[path] for path in pair]
        for group in groups.values()
        for pair in combinations([p for p in group if p in probes and probes[p].sensors], 2)
    )
    paired = any(len({plain[path].episode for path in group}) > 1 for group in groups.values())
    named = all(path in sided or plain[path].sensor for path in paths)
    together = all(overlap.could_be_simultaneous(*pair) for pair in pairs)
    return parsed if paired and named and together else plain


def join_exports(
    parsed: Mapping[str, ParsedPath], probes: Mapping[str, Probe], *, by_clock: bool
) -> dict[str, ParsedPath]:
    """Read whole file names as sensors in each folder that holds one recording.

    A folder that was not probed follows those whose files have the same names.
    """
    folders = [
        paths
        for paths in by_folder(parsed).values()
        if len({parsed[path].episode for path in paths}) > 1
        and not any(part.role is Role.PARTICIPANT for p in paths for part in parsed[p].levels[-1])
    ]
    exports, names = [], set()
    for paths in folders:
        if all(path in probes for path in paths):
            read = [probes[path] for path in paths if probes[path].sensors]
            joined = overlap.clusters(read, one_person=by_clock)
            if 2 * len(read) >= len(paths) and (
                overlap.is_export(read) or list(map(len, joined)) == [len(read)]
            ):
                exports.append(paths)
                names |= {path.rpartition("/")[2] for path in paths}
    exports += [
        paths
        for paths in folders
        if not all(path in probes for path in paths)
        and all(path.rpartition("/")[2] in names for path in paths)
    ]
    return dict(parsed) | {
        path: parsed[path].with_stem(Part(Role.SENSOR, text_of(parsed[path].levels[-1])))
        for paths in exports
        for path in paths
    }


def find_episodes(
    parsed: Mapping[str, ParsedPath], probes: Mapping[str, Probe]
) -> dict[str, Hashable]:
    """Give each path a key for its episode. One person's files that overlap in time share one."""
    named = {path: each.episode for path, each in parsed.items()}
    alike = defaultdict(list)
    for path in sorted(parsed.keys() & probes.keys()):
        alike[named[path]].append(path)
    probed: dict[tuple[str, ...], list[Probe]] = defaultdict(list)
    for paths in alike.values():
        for path, sitting in zip(paths, overlap.sittings([probes[p] for p in paths]), strict=True):
            named[path] += (f"/{sitting}",) if sitting else ()
            probed[named[path]].append(probes[path])
    people: dict[str, dict[tuple[str, ...], Probe]] = defaultdict(dict)
    for episode, own in probed.items():
        if whole := overlap.combined(own):
            people[episode[0]][episode] = whole
    joined: dict[tuple[str, ...], tuple[str, ...]] = {}
    for person, episodes in people.items():
        keys = list(episodes)
        for group in overlap.clusters(list(episodes.values()), one_person=bool(person)):
            joined |= {keys[index]: keys[group[0]] for index in group}
    return {path: joined.get(episode, episode) for path, episode in named.items()}
