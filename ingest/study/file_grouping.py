"""Groups a study's files into episodes and side tables, from their paths alone."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import PurePosixPath
from typing import Any, Self

from ingest.errors import Problem, quoted
from ingest.study.file_patterns import PathMatch, alternative_label, match_path
from ingest.study.manifest import MANIFEST_NAME, Manifest

DEFAULT_PARTICIPANT = "participant"
_TABLE = r"\.(?:csv|tsv|txt|xlsx)"
_PARTICIPANTS_FILE = re.compile(
    r"(participants|participant\.|subjects|consent).*(csv|tsv|txt|xlsx?|ods)", re.IGNORECASE
)
_DATE_OR_ADDRESS = re.compile(
    r"(19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|\d\d[-.]\d\d[-.]20\d\d|([0-9a-f]{2}[:-]?){6}|\d{10}"
)
_LABELS = re.compile(rf"(.+)\.labels{_TABLE}", re.IGNORECASE)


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


@dataclass(frozen=True)
class EpisodePlan:
    participant: str
    label: str
    name: str
    files: tuple[PlannedFile, ...]

    @property
    def paths(self) -> tuple[str, ...]:
        """Every file that the episode needs, each once."""
        named = (path for file in self.files for path in (file.path, file.labels) if path)
        return tuple(dict.fromkeys(named))

    def without(self, path: str) -> Self:
        kept = (f for f in self.files if f.path != path)
        files = tuple(replace(f, labels=None) if f.labels == path else f for f in kept)
        return replace(self, files=files)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        files = tuple(PlannedFile(**file) for file in data["files"])
        return cls(data["participant"], data["label"], data["name"], files)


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
    return FileRole.LABELS if _LABELS.fullmatch(path) else None


def _match(manifest: Manifest, path: str) -> tuple[int, PathMatch] | None:
    for index, rule in enumerate(manifest.files):
        if found := match_path(rule.pattern, path):
            return index, found
    return None


def plan_study(manifest: Manifest, paths: Iterable[str]) -> StudyPlan:
    by_role: dict[FileRole | None, list[str]] = defaultdict(list)
    for path in sorted(set(paths) - {MANIFEST_NAME}):
        by_role[
            metadata_role(path) or (FileRole.RECORDING if _match(manifest, path) else None)
        ].append(path)
    label_files = {found[1]: p for p in by_role[FileRole.LABELS] if (found := _LABELS.fullmatch(p))}
    problems, warnings = [], []
    grouped: dict[PathMatch, list[PlannedFile]] = defaultdict(list)
    ambiguous_rules = set()
    for path in by_role[FileRole.RECORDING]:
        rule, match = _match(manifest, path) or (0, PathMatch())
        grouped[match].append(PlannedFile(path, rule, label_files.get(path.rpartition(".")[0])))
        if (
            other := alternative_label(manifest.files[rule].pattern, path)
        ) and rule not in ambiguous_rules:
            ambiguous_rules.add(rule)
            message = (
                f"the label is read as {quoted(match.label)}, but the pattern also allows "
                f"{quoted(other)}. If that is the one meant, spell out more of the pattern."
            )
            warnings.append(Problem(message, path))

    episodes = tuple(
        EpisodePlan(
            match.participant or DEFAULT_PARTICIPANT, match.label, match.episode, tuple(files)
        )
        for match, files in grouped.items()
    )
    used = {file.labels for episode in episodes for file in episode.files}
    left_out = by_role[None] + [path for path in by_role[FileRole.LABELS] if path not in used]
    # Such a file may say who consented to what, so ignoring it silently could be a leak.
    problems += [
        Problem("this file would be ignored. Put it beside study.toml, as participants.csv.", path)
        for path in left_out + by_role[FileRole.RECORDING]
        if _PARTICIPANTS_FILE.fullmatch(path.rpartition("/")[2])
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


def mentions_participant(path: str, name: str) -> bool:
    """Return whether a file that no pattern matches seems to belong to this participant."""
    parts = re.split(r"[/\\]", path.casefold())
    return name.casefold() in (*parts, parts[-1].partition(".")[0]) or _has_name(path, name)


def _has_name(text: str, name: str) -> bool:
    """Look for the name as a whole word. A mere number could mean anything, and never counts."""
    word = rf"(?<![^\W_]){re.escape(name.casefold())}(?![^\W_])"
    return not name.isdecimal() and re.search(word, text.casefold()) is not None


def _revealing_label(episode: EpisodePlan) -> Problem | None:
    """Report a label that holds a name, a date or a device address: labels are released."""
    label, name = episode.label.casefold(), episode.participant
    if not (_has_name(label, name) or _DATE_OR_ADDRESS.search(label)):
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
