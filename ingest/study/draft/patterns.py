"""Writes the simplest patterns that put each file in its episode, and checks that they do."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, product

from ingest.errors import InputError
from ingest.study.draft.path_parts import ParsedPath, Part, Role, text_of
from ingest.study.draft.words import ACTIVITY, Meaning, has_meaning, has_word, is_occasion, words_of
from ingest.study.file_grouping import is_revealing
from ingest.study.file_patterns import PathMatch, check_pattern, match_path

MAX_PATTERNS = 200
MAX_PATTERN_LENGTH = 500
_LABEL = re.compile(r"(?P<label>[^\W\d_]+(?:[ _-][^\W\d_]+)*)(?:(?P<gap>[ _-])(?P<rest>\d.*))?")

_Place = tuple[int, int]  # a level, and which of its parts that name an episode


@dataclass(frozen=True)
class Patterns:
    patterns: list[str]
    misplaced: set[str]  # files that they put with the wrong person or episode


def write_patterns(
    readings: Sequence[Mapping[str, ParsedPath]],
    episodes: Mapping[str, Hashable],
    *,
    labels: bool,
    by_sensor: bool,
) -> Patterns:
    """Try each reading of the paths, with and without `{label}` and wildcards for sensors.

    `episodes` has a key for each path. `by_sensor` prefers an entry for each sensor.
    """
    best: Patterns | None = None
    for parsed in readings:
        place = _label_place(parsed) if labels else None
        for label, spelt_out in product(dict.fromkeys([place, None]), (by_sensor, not by_sensor)):
            patterns = _patterns(parsed, label, spelt_out)
            tried = Patterns(patterns, _misplaced(patterns, parsed, episodes, label))
            if not tried.misplaced:
                return tried
            if label is None and (best is None or len(tried.misplaced) < len(best.misplaced)):
                best = tried
    best = best or Patterns([], set(episodes))
    patterns = [*_one_by_one(readings[0], episodes, best.misplaced), *best.patterns]
    if len(patterns) > MAX_PATTERNS:
        return best
    return Patterns(patterns, _misplaced(patterns, readings[0], episodes, None))


def literal(text: str) -> str:
    return re.sub(r"[{}*\\]|(?<= )!", "?", text)


def first_matching(patterns: Sequence[str], path: str) -> tuple[str, PathMatch] | None:
    return next(((each, found) for each in patterns if (found := match_path(each, path))), None)


def exceptions_for(unwanted: Sequence[str], wanted: Collection[str], room: int) -> str:
    """Return ` !PATTERN` for the unwanted paths, as far as `room` characters reach."""
    chosen: list[str] = []
    harmful = set()
    for path in unwanted:
        if first_matching(chosen, path):
            continue
        for pattern in _generalizations(path):
            if pattern not in harmful and not any(match_path(pattern, each) for each in wanted):
                chosen.append(pattern)
                break
            harmful.add(pattern)
        if sum(len(pattern) + 2 for pattern in chosen) > room:
            chosen.pop()
            break
    return "".join(f" !{pattern}" for pattern in chosen)


def _generalizations(path: str) -> Iterator[str]:
    *folders, name = map(literal, path.split("/"))
    yield from ("/".join([*folders[: at + 1], "**/*"]) for at in range(min(2, len(folders))))
    yield from (f"**/{folder}/*" for folder in folders[-1:])
    if ending := re.search(r"[ _-][^\W\d_]+\.\w+$", name):
        yield f"**/*{ending[0]}"
    yield f"**/{name}"
    yield literal(path)


def _patterns(parsed: Mapping[str, ParsedPath], label: _Place | None, spelt_out: bool) -> list[str]:
    shallowest = min(len(each.levels) for each in parsed.values()) - 1
    folders = [{text_of(each.levels[at]) for each in parsed.values()} for at in range(shallowest)]
    fixed = {
        level
        for level, names in enumerate(folders)
        if len(names) == 1 and not has_meaning(min(names), Meaning.DATE)
    }
    common = set.intersection(
        *({part for level in each.levels for part in level} for each in parsed.values())
    )
    uses = Counter(_pattern(each, fixed, common, label, spelt_out) for each in parsed.values())
    distinct = {pattern.casefold(): pattern for pattern, _ in uses.most_common(MAX_PATTERNS)[::-1]}
    # The first that matches counts, so the more exact go first.
    return sorted(
        filter(_is_valid, distinct.values()),
        key=lambda pattern: (-len(re.sub(r"\{.*?\}|\*", "", pattern)), pattern),
    )


def _is_valid(pattern: str) -> bool:
    try:
        check_pattern(pattern)
    except InputError:
        return False
    return len(pattern) <= MAX_PATTERN_LENGTH


def _pattern(
    path: ParsedPath, fixed: set[int], common: set[Part], label: _Place | None, spelt_out: bool
) -> str:
    """Write one path's pattern. The `fixed` folders and the `common` parts are in every path."""
    fields = (f"{{episode{number if number > 1 else ''}}}" for number in count(1))
    names = []
    for level, parts in enumerate(path.levels):
        name, index = "", 0
        for part in parts:
            if part.role is Role.PARTICIPANT:
                name += "{participant}"
            elif part.role is Role.SEPARATOR or (level in fixed and label != (level, index)):
                name += literal(part.text)
            elif part.role is Role.SENSOR:
                name += _sensor_name(part.text) if spelt_out or part in common else "*"
            elif label == (level, index) and (found := _LABEL.fullmatch(part.text)):
                name += "{label}" + (found["gap"] + next(fields) if found["rest"] else "")
            else:
                name += next(fields)
            index += part.role is Role.EPISODE
        names.append(name)
    return "/".join(names) + literal(path.suffix)


def _sensor_name(text: str) -> str:
    """Spell a sensor's name, with `*` for a device's address, its rate or its firmware."""
    for word in reversed(words_of(text)):
        if sum(map(str.isdigit, word.text)) > 2:
            text = f"{text[: word.start]}\0{text[word.end :]}"
    return re.sub(r"\0(?:.?\0)*", "*", literal(text))


def _label_at(path: ParsedPath, place: _Place | None) -> str:
    if place is None or place[0] >= len(path.levels):
        return ""
    texts = [part.text for part in path.levels[place[0]] if part.role is Role.EPISODE]
    found = _LABEL.fullmatch(texts[place[1]]) if place[1] < len(texts) else None
    return found["label"] if found else ""


def _label_place(parsed: Mapping[str, ParsedPath]) -> _Place | None:
    """Find the part that names an activity: it is called like one, or recurs from person to person.

    Labels are released, so any other name, which could be a person's, only tells episodes apart.
    """
    depth = min(len(each.levels) for each in parsed.values())
    recurring = None
    for place in product(reversed(range(depth)), range(2)):
        pairs = {(_label_at(each, place), each.participant) for each in parsed.values()}
        labels = {label.casefold() for label, _ in pairs}
        people = {person for _, person in pairs} - {""}
        words = {word.text for label in labels for word in words_of(label)}
        if "" in labels or words & set(map(str.casefold, people)):
            continue
        if any(is_revealing(label, person or "\0") for label, person in pairs):
            continue
        activities = sum(has_word(label, ACTIVITY) for label in labels)
        recurs = len({(label.casefold(), person) for label, person in pairs}) > len(labels)
        # With no known people, the other word of "anna_walk" may be one.
        plain = bool(people) or all(len(words_of(label)) == 1 for label in labels)
        if plain and 2 * activities > len(labels):
            return place
        if recurs and len(labels) > 1 and not any(map(is_occasion, labels)):
            recurring = recurring or place
    return recurring


def _misplaced(
    patterns: Sequence[str],
    parsed: Mapping[str, ParsedPath],
    episodes: Mapping[str, Hashable],
    label: _Place | None,
) -> set[str]:
    """Return every file of each episode that the patterns do not give exactly."""
    matched: dict[PathMatch, set[Hashable]] = defaultdict(set)
    matches: dict[Hashable, set[PathMatch]] = defaultdict(set)
    wrong = set()
    for path, each in parsed.items():
        match = found[1] if (found := first_matching(patterns, path)) else None
        if match and (match.participant, match.label) == (each.participant, _label_at(each, label)):
            matched[match].add(episodes[path])
            matches[episodes[path]].add(match)
        else:
            wrong.add(episodes[path])
    wrong |= {episode for own in matched.values() if len(own) > 1 for episode in own}
    wrong |= {episode for episode, own in matches.items() if len(own) > 1}
    return {path for path in parsed if episodes[path] in wrong}


def _one_by_one(
    parsed: Mapping[str, ParsedPath], episodes: Mapping[str, Hashable], paths: Collection[str]
) -> list[str]:
    """Give each file an entry that names its episode, where no shared part of the names can."""
    groups: dict[Hashable, list[str]] = defaultdict(list)
    for path in sorted(paths):
        names = (
            "".join(
                "{participant}" if p.role is Role.PARTICIPANT else literal(p.text) for p in parts
            )
            for parts in parsed[path].levels
        )
        groups[episodes[path]].append("/".join(names) + literal(parsed[path].suffix))
    numbers: dict[str, int] = {}
    for number, group in enumerate(dict.fromkeys(map(tuple, groups.values())), 1):
        for pattern in group:
            numbers.setdefault(pattern, number)
    entries = (f"{pattern}{{episode=#{number}}}" for pattern, number in numbers.items())
    return list(filter(_is_valid, entries))
