"""Finds the part of each path that names its participant."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

from ingest.study.draft.words import (
    ACTIVITY,
    NUMBERED_PERSON,
    could_be_person,
    has_word,
    split_path,
    words_of,
)

_GROUP = re.compile("patient|control|ctrl|healthy|case|young|elderly|(fe)?male|child|adult")
_STEM = -1
_WORD_PLACES = (0, 1, 2, 3, -1, -2)


@dataclass(frozen=True)
class Mention:
    """Where a path names its participant."""

    name: str
    level: int  # which folder, or the stem
    start: int


@dataclass(frozen=True)
class People:
    mentions: dict[str, Mention] = field(default_factory=dict)  # by path; other paths are no one's
    sure: bool = False


_Place = dict[str, Mention]  # what each path has at one place, such as its second folder


def find_people(paths: Sequence[str], listed: Collection[str]) -> People:
    """Find the participants: those `listed` in a table, or else by the look of the names."""
    names = {path: split_path(path)[0] for path in paths}
    levels = range(max(map(len, names.values())) - 1)
    if listed and (mentions := _listed_people(names, levels, listed)):
        return People(mentions, sure=True)
    folders = [_whole(names, level) for level in levels]
    for places, accepts, sure in (
        (folders, NUMBERED_PERSON.fullmatch, True),
        ([_first_word(names, _STEM, NUMBERED_PERSON.fullmatch)], bool, True),
        (list(map(_before_number, folders)), could_be_person, False),
        (folders, _coded(r"[^\W\d_]{1,11}[-_ ]?\d{1,6}"), False),
        (folders, _coded(r"[^\W_]*\d"), False),
        (folders, _coded(r"[^\W\d_]+ [^\W\d_]+\d+"), False),
        ([_first_word(names, level, NUMBERED_PERSON.fullmatch) for level in levels], bool, True),
        (folders, _coded(r"[^\W_]+(?:[-_ .,]+[^\W\d_][^\W_]*){0,2}"), False),
        ([_word(names, _STEM, at) for at in (0, -1)], _coded(r"[^\W\d_]{1,3}\d{1,6}"), False),
        ([_beside_activity(names)], could_be_person, False),
    ):
        for place in places:
            mentions = {path: each for path, each in place.items() if accepts(each.name)}
            usual = 2 * len(_names(mentions)) > len(_names(place)) - sure
            if usual and 2 * len(mentions) >= len(paths) and (sure or _varies(mentions)):
                # S1 could as well be a session.
                sessions = all(re.fullmatch(r"(?i)s.?\d+", name) for name in _names(mentions))
                return People(mentions, sure and not sessions)
    return People()


def _coded(shape: str) -> Callable[[str], bool]:
    return lambda name: re.fullmatch(shape, name) is not None and could_be_person(name)


def _names(place: _Place) -> set[str]:
    return {mention.name.casefold() for mention in place.values()}


def _varies(place: _Place) -> bool:
    return len(_names(place)) > 1


def _at_level(names: dict[str, list[str]], level: int) -> Iterator[tuple[str, int, str]]:
    for path, parts in names.items():
        if level < len(parts) - 1:
            yield path, level % len(parts), parts[level]


def _whole(names: dict[str, list[str]], level: int) -> _Place:
    return {path: Mention(name, at, 0) for path, at, name in _at_level(names, level)}


def _word(names: dict[str, list[str]], level: int, index: int) -> _Place:
    return {
        path: Mention(words[index].text, at, words[index].start)
        for path, at, name in _at_level(names, level)
        if -len(words := words_of(name)) <= index < len(words)
    }


def _first_word(
    names: dict[str, list[str]], level: int, accepts: Callable[[str], object]
) -> _Place:
    return {
        path: Mention(word.text, at, word.start)
        for path, at, name in _at_level(names, level)
        if (word := next((each for each in words_of(name) if accepts(each.text)), None))
    }


def _before_number(place: _Place) -> _Place:
    """Return the `anna` of `anna_1` and `anna_2`, unless such words name groups of people."""
    found = {
        path: replace(mention, name=name[1])
        for path, mention in place.items()
        if (name := re.fullmatch(r"([^\W\d_]{3,})[-_ ]?\d{1,3}", mention.name))
    }
    repeated = len(_names(found)) < len({place[path].name for path in found})
    return found if repeated and not any(map(_GROUP.fullmatch, _names(found))) else {}


def _beside_activity(names: dict[str, list[str]]) -> _Place:
    """Return the first word of names such as `anna_walking`."""
    return {
        path: mention
        for path, mention in _word(names, _STEM, 0).items()
        if mention.name.isalpha()
        and (words := words_of(names[path][-1]))[1:]
        and has_word(words[1].text, ACTIVITY)
    }


def _listed_people(names: dict[str, list[str]], levels: range, listed: Collection[str]) -> _Place:
    """Choose the place whose names agree best with the table's."""
    ids = {name.casefold() for name in listed}
    prefixes = {name.rstrip("0123456789") for name in ids if name[-1].isdecimal()}
    best: tuple[float, _Place] = (0.0, {})
    for place in _places(names, levels, ids):
        found = _names(place)
        # A table may list only some, such as those who withheld consent: P3 is like P1 and P2.
        people = {
            path: mention
            for path, mention in place.items()
            if (name := mention.name.casefold()) in ids
            or (name[-1].isdecimal() and name.rstrip("0123456789") in prefixes)
        }
        if (score := len(found & ids) / len(found | ids) * len(people) / len(names)) > best[0]:
            best = score, people
    return best[1]


def _places(names: dict[str, list[str]], levels: range, ids: set[str]) -> Iterator[_Place]:
    for level in (*levels, _STEM):
        words = [_word(names, level, at) for at in _WORD_PLACES]
        for place in (_whole(names, level), *words):
            yield place
            if any(map(str.isdecimal, ids)):
                yield _numbers(place)
        yield {
            path: mention
            for path, at, name in _at_level(names, level)
            if (mention := _longest_id(name, at, ids))
        }


def _numbers(place: _Place) -> _Place:
    """Return the `7` of each name such as `subject_7`."""
    return {
        path: Mention(number[0], mention.level, mention.start + number.start())
        for path, mention in place.items()
        if NUMBERED_PERSON.fullmatch(mention.name) and (number := re.search(r"\d+$", mention.name))
    }


def _longest_id(name: str, level: int, ids: set[str]) -> Mention | None:
    """Find an id anywhere in a name, even one of several words."""
    words = words_of(name)
    found = (
        Mention(text, level, first.start)
        for at, first in enumerate(words)
        for last in words[at : at + 4]
        if (text := name[first.start : last.end]).casefold() in ids and not text.isdecimal()
    )
    return max(found, key=lambda mention: len(mention.name), default=None)
