"""Divides each path into the parts that name its participant, its episode and its sensor."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import groupby

from ingest.study.draft.people import Mention
from ingest.study.draft.words import Meaning, split_path, words_of


class Role(Enum):
    PARTICIPANT = auto()
    EPISODE = auto()
    SENSOR = auto()
    SEPARATOR = auto()


@dataclass(frozen=True)
class Part:
    role: Role
    text: str


@dataclass(frozen=True)
class ParsedPath:
    levels: tuple[tuple[Part, ...], ...]  # each folder, then the stem
    suffix: str
    participant: str

    @property
    def episode(self) -> tuple[str, ...]:
        """What the files of one episode have in common."""
        parts = (part for level in self.levels for part in level)
        return (self.participant, *(part.text for part in parts if part.role is Role.EPISODE))

    @property
    def sensor(self) -> str:
        return " ".join(part.text for part in self.levels[-1] if part.role is Role.SENSOR)

    def with_stem(self, *parts: Part) -> "ParsedPath":
        return replace(self, levels=(*self.levels[:-1], tuple(p for p in parts if p.text)))


def parse_paths(
    paths: Iterable[str], mentions: Mapping[str, Mention], *, sides: bool
) -> dict[str, ParsedPath]:
    """Parse each path. With `sides`, left and right name sensors, and not episodes."""
    parsed = {}
    for path in paths:
        names, suffix = split_path(path)
        mention = mentions.get(path)
        levels = tuple(_parts(name, at, mention, sides) for at, name in enumerate(names))
        parsed[path] = ParsedPath(levels, suffix, mention.name if mention else "")
    for siblings in by_folder(parsed).values():
        parsed |= _unfamiliar_sensors({path: parsed[path] for path in siblings})
    return parsed


def by_folder(paths: Iterable[str]) -> dict[str, list[str]]:
    folders = defaultdict(list)
    for path in paths:
        folders[path.rpartition("/")[0]].append(path)
    return folders


def text_of(parts: Sequence[Part]) -> str:
    return "".join(part.text for part in parts)


def _parts(name: str, level: int, mention: Mention | None, sides: bool) -> tuple[Part, ...]:
    sensors = {Meaning.SENSOR, Meaning.SIDE} if sides else {Meaning.SENSOR}
    spans = []
    for word in words_of(name):
        role = Role.SENSOR if word.meaning in sensors else Role.EPISODE
        again = mention and word.text == mention.name and not word.text.isdecimal()
        spans.append((word.start, word.end, Role.PARTICIPANT if again else role))
    if mention and mention.level == level:
        start, end = mention.start, mention.start + len(mention.name)
        spans = [span for span in spans if span[1] <= start or span[0] >= end]
        spans = sorted([*spans, (start, end, Role.PARTICIPANT)], key=lambda span: span[0])
    parts, position = [], 0
    for role, group in groupby(spans, key=lambda span: span[2]):
        run = list(group)
        start, end = run[0][0], run[-1][1]
        parts += [Part(Role.SEPARATOR, name[position:start]), Part(role, name[start:end])]
        position = end
    last = parts.pop() if parts and parts[-1].role is Role.EPISODE else Part(Role.SEPARATOR, "")
    parts.append(replace(last, text=last.text + name[position:]))  # as in "walk (2)"
    return tuple(part for part in parts if part.text)


def _unfamiliar_sensors(siblings: Mapping[str, ParsedPath]) -> dict[str, ParsedPath]:
    """Where most of a folder's files differ only by a sensor, take the others' word for one too."""
    frames: Counter[tuple[tuple[Part, ...], tuple[Part, ...]]] = Counter()
    for each in siblings.values():
        stem = each.levels[-1]
        if at := [index for index, part in enumerate(stem) if part.role is Role.SENSOR]:
            frames[stem[: at[-1]], stem[at[-1] + 1 :]] += 1
    if len(frames) != 1 or frames.total() < 2 or 2 * frames.total() < len(siblings):
        return {}
    ((before, after),) = frames
    start, end = text_of(before), text_of(after)
    return {
        path: each.with_stem(*before, Part(Role.SENSOR, middle), *after)
        for path, each in siblings.items()
        if not each.sensor
        and (name := text_of(each.levels[-1])).startswith(start)
        and name.endswith(end)
        and (middle := name[len(start) : len(name) - len(end)])
    }
