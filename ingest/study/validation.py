"""Reads and checks a local study as the server would."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import IO

from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, Problem
from ingest.input_limits import Limits
from ingest.reader_interface import Source
from ingest.study.episode_reader import EpisodeReading, FileReport, open_episode
from ingest.study.file_grouping import StudyPlan, plan_study
from ingest.study.folder_or_zip import StudyFiles, manifest_text
from ingest.study.manifest import Manifest, parse_manifest
from ingest.study.metadata_tables import ParticipantRow, read_participants


@dataclass(frozen=True)
class StudyReport:
    plan: StudyPlan
    episodes: tuple[EpisodeReading, ...]  # without their recordings
    problems: tuple[Problem, ...]
    warnings: tuple[Problem, ...]


def load_plan(files: StudyFiles) -> tuple[Manifest, StudyPlan]:
    manifest = parse_manifest(manifest_text(files))
    return manifest, plan_study(manifest, files.sizes)


def read_episodes(
    files: StudyFiles, manifest: Manifest, plan: StudyPlan, limits: Limits
) -> Iterator[EpisodeReading]:
    """Yield one episode at a time. Each recording is readable until the next is asked for."""
    with ScratchSpace() as scratch:
        for episode in plan.episodes:
            with open_episode(
                manifest, episode, lambda path: files.open(path, scratch), limits, scratch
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
    return StudyReport(plan, tuple(episodes), tuple(problems), tuple(warnings))
