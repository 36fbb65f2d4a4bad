"""Reads and checks a local study as the server would."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import IO

from ingest.common_labels.mapping import map_labels
from ingest.common_labels.suggestions import suggest_mapping
from ingest.common_labels.vocabulary import built_in_vocabulary
from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, Problem
from ingest.input_limits import Limits
from ingest.reader_interface import Source
from ingest.study.episode_reader import EpisodeReading, FileReport, open_episode
from ingest.study.file_grouping import StudyPlan, plan_study
from ingest.study.folder_or_zip import StudyFiles, manifest_text
from ingest.study.label_table import unknown_targets, unused_entries
from ingest.study.labels.spelling import Spellings
from ingest.study.manifest import MANIFEST_NAME, Manifest, parse_manifest
from ingest.study.metadata_tables import ParticipantRow, read_participants

_NO_STREAMS = (
    "no file gave a stream, so everything would be held as unknown data. Name each file's "
    'columns, as in columns = ["time", "acc_x", "acc_y", "acc_z"], or check the patterns.'
)
_UNLESS_ADDED = "A server refuses it, unless its moderators have added it."


@dataclass(frozen=True)
class StudyReport:
    plan: StudyPlan
    episodes: tuple[EpisodeReading, ...]  # without their recordings
    problems: tuple[Problem, ...]
    warnings: tuple[Problem, ...]
    common_labels: Mapping[str, str] = field(default_factory=dict)  # of each label. Blank: none
    suggested_labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def has_streams(self) -> bool:
        return any(episode.summary and episode.summary.streams for episode in self.episodes)


def load_plan(files: StudyFiles) -> tuple[Manifest, StudyPlan]:
    manifest = parse_manifest(manifest_text(files))
    return manifest, plan_study(manifest, files.sizes)


def read_episodes(
    files: StudyFiles, manifest: Manifest, plan: StudyPlan, limits: Limits
) -> Iterator[EpisodeReading]:
    """Yield one episode at a time. Each recording is readable until the next is asked for."""
    spellings = Spellings(episode.label for episode in plan.episodes)
    with ScratchSpace() as scratch:
        for episode in plan.episodes:
            with open_episode(
                manifest,
                episode,
                lambda path: files.open(path, scratch),
                limits,
                scratch,
                spellings,
            ) as reading:
                yield reading


def check_participants(
    manifest: Manifest, path: str, file: IO[bytes], known: Collection[str], limits: Limits
) -> tuple[dict[str, ParticipantRow], FileReport]:
    source = Source(path, file, manifest.table_options, limits)
    try:
        rows = read_participants(source, known)
    except InputError as error:
        return {}, FileReport(path, problems=error.in_file(path).problems)
    return rows, FileReport(path, "participants", warnings=tuple(source.warnings))


def validate_study(
    files: StudyFiles, limits: Limits, progress: Callable[[int, int], None] = lambda *_: None
) -> StudyReport:
    """Report all of a study's problems. Raise only for a bad manifest, which all else needs."""
    manifest, plan = load_plan(files)
    problems, warnings = list(plan.problems), list(plan.warnings)
    if path := plan.participants_table:
        with ScratchSpace() as scratch, files.open(path, scratch) as file:
            _, report = check_participants(manifest, path, file, plan.participants, limits)
        problems += report.problems
        warnings += report.warnings
    episodes = []
    for reading in read_episodes(files, manifest, plan, limits):
        episodes.append(replace(reading, recording=None))
        for report in reading.files:
            problems += report.problems
            warnings += report.warnings
        progress(len(episodes), len(plan.episodes))
    labels = sorted({label for each in episodes if each.summary for label in each.summary.labels})
    vocabulary = built_in_vocabulary()
    warnings += unknown_targets(manifest.labels, vocabulary, _UNLESS_ADDED)
    if not problems:  # a file that could not be read may have the label
        warnings += unused_entries(manifest.labels, labels)
    study = StudyReport(
        plan,
        tuple(episodes),
        tuple(problems),
        tuple(warnings),
        map_labels(labels, manifest.labels, vocabulary),
        suggest_mapping(labels, manifest.labels, vocabulary),
    )
    if study.has_streams or problems:
        return study
    return replace(study, warnings=(*warnings, Problem(_NO_STREAMS, MANIFEST_NAME)))


def group_warnings(warnings: Iterable[Problem]) -> list[Problem]:
    """Merge warnings that differ only in their place and their numbers into the first of them."""
    groups: dict[str, list[Problem]] = {}
    for warning in warnings:
        wording = re.sub(r"(?<![\w/^])[-+]?\d[\d.,]*(?:e[-+]?\d+)?", "0", warning.message)
        groups.setdefault(wording, []).append(warning)
    merged = []
    for first, *others in groups.values():
        files = len({other.file for other in others} - {first.file})
        if files:
            first = Problem(first.message, f"{first.file} and {files:,} more")
        elif others:
            first = replace(first, message=f"{first.message} ({len(others):,} more like it)")
        merged.append(first)
    return merged
