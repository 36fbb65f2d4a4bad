"""Groups a study's files into episodes and side tables, from their paths alone."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import PurePosixPath
from typing import Any, Self

from ingest.errors import Problem, quoted
from ingest.study.file_patterns import PathMatch, alternative_label, match_path
from ingest.study.file_roles import find_companions, may_hold_consent, suffix_of
from ingest.study.labels.file_names import (
    RecordingNames,
    is_declared,
    is_label_file,
    label_word,
    may_be_label_file,
)
from ingest.study.labels.spelling import Spellings
from ingest.study.manifest import MANIFEST_NAME, Manifest

DEFAULT_PARTICIPANT = "participant"
_TABLE = r"\.(?:csv|tsv|txt|xlsx)"
_DATE_OR_ADDRESS = re.compile(
    r"(19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|\d\d[-.]\d\d[-.]20\d\d|([0-9a-f]{2}[:-]?){6}|\d{10}"
)


class FileRole(StrEnum):
    RECORDING = "recording"
    LABELS = "labels"
    PARTICIPANTS = "participants"
    TRUTH = "truth"


@dataclass(frozen=True)
class PlannedFile:
    path: str
    rule: int  # which `[[files]]` entry matched
    labels: str | None = None  # the path of its label file
    more_labels: tuple[str, ...] = ()  # any other label files
    companions: tuple[str, ...] = ()  # the files that its reader opens beside it

    @property
    def label_files(self) -> tuple[str, ...]:
        return (self.labels, *self.more_labels) if self.labels else ()

    def with_labels(self, paths: Iterable[str]) -> Self:
        ordered = list(paths)
        return replace(self, labels=next(iter(ordered), None), more_labels=tuple(ordered[1:]))

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        lists = (tuple(data.get(name, ())) for name in ("more_labels", "companions"))
        return cls(data["path"], data["rule"], data.get("labels"), *lists)


@dataclass(frozen=True)
class EpisodePlan:
    participant: str
    label: str
    name: str
    files: tuple[PlannedFile, ...]
    spellings: tuple[str, ...] = ()  # how the rest of the study spells its spans' labels

    @property
    def paths(self) -> tuple[str, ...]:
        """Every file that the episode needs, each once."""
        named = (p for f in self.files for p in (f.path, *f.companions, *f.label_files))
        return tuple(dict.fromkeys(named))

    def without(self, path: str) -> Self:
        kept = (f for f in self.files if path not in (f.path, *f.companions))
        files = tuple(f.with_labels(p for p in f.label_files if p != path) for f in kept)
        return replace(self, files=files)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        files = tuple(map(PlannedFile.from_json, data["files"]))
        spellings = tuple(data.get("spellings", ()))
        return cls(data["participant"], data["label"], data["name"], files, spellings)


@dataclass(frozen=True)
class StudyPlan:
    episodes: tuple[EpisodePlan, ...]
    participants_table: str | None
    truth_table: str | None
    left_out: tuple[str, ...]
    problems: tuple[Problem, ...]
    warnings: tuple[Problem, ...]

    @property
    def participants(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(episode.participant for episode in self.episodes))

    @property
    def paths(self) -> tuple[str, ...]:
        tables = filter(None, [self.participants_table, self.truth_table])
        return tuple(dict.fromkeys([*tables, *(p for e in self.episodes for p in e.paths)]))


def metadata_role(path: str) -> FileRole | None:
    """Return a file's role if its name marks it as a side table."""
    for role in (FileRole.PARTICIPANTS, FileRole.TRUTH):
        if re.fullmatch(role + _TABLE, path, re.IGNORECASE):
            return role
    return FileRole.LABELS if is_label_file(path) else None


_Matches = dict[str, tuple[int, PathMatch]]  # by path: the entry that matched, and its fields


def first_match(manifest: Manifest, path: str) -> tuple[int, PathMatch] | None:
    for index, rule in enumerate(manifest.files):
        if found := match_path(rule.pattern, path):
            return index, found
    return None


def plan_study(manifest: Manifest, paths: Iterable[str]) -> StudyPlan:
    by_role: dict[FileRole | None, list[str]] = defaultdict(list)
    for path in sorted(set(paths) - {MANIFEST_NAME}):
        by_role[metadata_role(path)].append(path)
    companions = find_companions(by_role[None])
    matches = _match_recordings(manifest, by_role[None], companions)
    labels = _find_labels(manifest, matches, by_role[FileRole.LABELS] + by_role[None])
    episodes = tuple(
        EpisodePlan(
            match.participant or DEFAULT_PARTICIPANT,
            match.label,
            match.episode,
            tuple(
                PlannedFile(
                    path, matches[path][0], companions=companions.get(path, ())
                ).with_labels(labels.get(path, ()))
                for path in group
            ),
        )
        for match, group in _group(matches)
    )
    used = {path for episode in episodes for path in episode.paths}
    left_out = [path for path in by_role[None] + by_role[FileRole.LABELS] if path not in used]
    names = RecordingNames(path for path in labels if is_declared(labels[path][0]))
    problems, warnings = [], _ambiguous_labels(manifest, matches)
    warnings += [
        Problem(
            "its name fits no recording, or those of several episodes, so it labels nothing. "
            f"To label NAME.csv, call it NAME.labels{PurePosixPath(path).suffix}.",
            path,
        )
        for path in left_out
        if may_be_label_file(path) and not names.labelled_by(path)
    ]
    recordings = RecordingNames(matches)
    warnings += [
        Problem("this is left out. If it holds labels, call it NAME.labels.txt.", path)
        for path in left_out
        if suffix_of(path) == ".txt"
        and not may_be_label_file(path)
        and recordings.labelled_by(path)
    ]
    # Such a file may say who consented to what, so ignoring it silently could be a leak.
    problems += [
        Problem("this file would be ignored. Put it beside study.toml, as participants.csv.", path)
        for path in by_role[None] + by_role[FileRole.LABELS]
        if may_hold_consent(path) and not (is_declared(path) and path in used)
    ]
    problems += [problem for episode in episodes if (problem := _revealing_label(episode))]
    if not episodes:
        example = f" The study has files such as {quoted(left_out[0])}." if left_out else ""
        problems.append(Problem(f"no file matches a pattern.{example} Correct it.", MANIFEST_NAME))
    elif "{participant}" not in manifest.files[0].pattern:
        message = "no pattern has {participant}, so all files are taken to be one person's."
        warnings.append(Problem(message, MANIFEST_NAME))
    everything = {path for group in by_role.values() for path in group}
    folders = {str(folder) for path in everything for folder in PurePosixPath(path).parents}
    problems += [
        Problem("this is the name of a file and of a folder. Remove the file.", path)
        for path in sorted(everything & folders)
    ]
    problems += _similar_names({episode.participant for episode in episodes})
    for role in (FileRole.PARTICIPANTS, FileRole.TRUTH):
        problems += [
            Problem(f"there is already a {role} table. Keep one.", path)
            for path in by_role[role][1:]
        ]
    return StudyPlan(
        episodes,
        next(iter(by_role[FileRole.PARTICIPANTS]), None),
        next(iter(by_role[FileRole.TRUTH]), None),
        tuple(sorted(left_out)),
        tuple(problems),
        tuple(warnings),
    )


def _match_recordings(
    manifest: Manifest, paths: Iterable[str], companions: Mapping[str, tuple[str, ...]]
) -> _Matches:
    """Match each path. A header stands for its companions, whichever of them a pattern names."""
    accompanying = {path for group in companions.values() for path in group}
    matches = {}
    for path in paths:
        found = (first_match(manifest, each) for each in (path, *companions.get(path, ())))
        if path not in accompanying and (match := next(filter(None, found), None)):
            matches[path] = match
    return matches


def _find_labels(
    manifest: Manifest, matches: _Matches, paths: Collection[str]
) -> dict[str, list[str]]:
    """Return each recording's label files, and remove those from `matches`."""
    names = RecordingNames(path for path in matches if not may_be_label_file(path))
    every_name = RecordingNames(matches)
    labels: dict[str, list[str]] = defaultdict(list)
    for path in sorted(paths, key=lambda path: not is_declared(path)):
        if is_declared(path):
            for target in every_name.labelled_by(path):
                labels[target].append(path)
            continue
        # NAME.txt may be Audacity's labels, or private notes. Only a pattern brings it in.
        if not may_be_label_file(path):
            continue
        targets = names.labelled_by(path)
        episodes = {matches[target][1] for target in targets}
        if len(episodes) != 1:
            continue
        if path in matches:
            rule, match = matches[path]
            word, pattern = label_word(path), manifest.files[rule].pattern
            spelt_out = word in re.sub(r"\{.*?\}", "", pattern.split(" !")[0]).casefold()
            an_activity = match.label.casefold() in ("events", "markers")
            if match in episodes or spelt_out or an_activity or path in labels:
                continue
            del matches[path]
        # NAME.labels.csv is often made from the others, which would then give each span twice.
        if not any(is_declared(own) for target in targets for own in labels.get(target, ())):
            for target in targets:
                labels[target].append(path)
    return labels


def _group(matches: _Matches) -> list[tuple[PathMatch, list[str]]]:
    """Group paths into episodes, with one spelling for each label."""
    spellings = Spellings(match.label for match in {match for _, match in matches.values()})
    grouped: dict[PathMatch, list[str]] = defaultdict(list)
    for path, (_, match) in matches.items():
        grouped[replace(match, label=spellings[match.label])].append(path)
    episodes = []
    for match, paths in grouped.items():
        # Walk.csv beside walk.csv is a second recording, and not a second sensor.
        has_twins = len(set(map(str.casefold, paths))) < len(paths)
        parts = defaultdict(list)
        for path in paths:
            parts[matches[path][1].label if has_twins else ""].append(path)
        episodes += [(match, part) for part in parts.values()]
    return sorted(episodes, key=lambda episode: episode[1][0])


def _ambiguous_labels(manifest: Manifest, matches: _Matches) -> list[Problem]:
    warnings: dict[int, Problem] = {}
    for path, (rule, match) in matches.items():
        if rule not in warnings and (
            other := alternative_label(manifest.files[rule].pattern, path)
        ):
            message = (
                f"the label is read as {quoted(match.label)}, but the pattern also allows "
                f"{quoted(other)}. If that is the one meant, spell out more of the pattern."
            )
            warnings[rule] = Problem(message, path)
    return list(warnings.values())


def mentions_participant(path: str, name: str) -> bool:
    """Return whether a file that no pattern matches seems to belong to this participant."""
    parts = re.split(r"[/\\]", path.casefold())
    return name.casefold() in (*parts, parts[-1].partition(".")[0]) or _has_name(path, name)


def _has_name(text: str, name: str) -> bool:
    """Look for the name as a whole word. A mere number could mean anything, and never counts."""
    word = rf"(?<![^\W_]){re.escape(name.casefold())}(?![^\W_])"
    return not name.isdecimal() and re.search(word, text.casefold()) is not None


def is_revealing(label: str, participant: str) -> bool:
    """Tell whether a label holds a name, a date or a device address: labels are released."""
    return _has_name(label, participant) or _DATE_OR_ADDRESS.search(label.casefold()) is not None


def _revealing_label(episode: EpisodePlan) -> Problem | None:
    if not is_revealing(episode.label, episode.participant):
        return None
    message = (
        f"the label {quoted(episode.label)} would give away a name, a date or a device. "
        "Match that part of the file's name with {episode} or *."
    )
    return Problem(message, episode.files[0].path)


def _similar_names(participants: set[str]) -> list[Problem]:
    """Report near-identical names: one person counted as two gets half the promised privacy."""
    spellings = defaultdict(list)
    for name in sorted(participants):
        spellings[name.strip().casefold()].append(name)
    return [
        Problem(
            f"the participants {' and '.join(map(quoted, names))} differ only in case or "
            "spacing. Spell one person one way, or tell two apart more clearly."
        )
        for names in spellings.values()
        if len(names) > 1
    ]
