"""Loads a study's episodes into memory, for training and evaluation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ingest.common_labels.mapping import with_common_labels
from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, Problem
from ingest.input_limits import Limits
from ingest.reader_interface import Source
from ingest.recording import Recording
from ingest.study.file_grouping import StudyPlan
from ingest.study.folder_or_zip import StudyFiles, open_study
from ingest.study.manifest import Manifest
from ingest.study.metadata_tables import read_truth
from ingest.study.validation import load_plan, read_episodes


@dataclass(frozen=True, eq=False)
class Example:
    """One episode, with its participant and its reference values from truth.csv."""

    participant: str
    name: str
    recording: Recording
    truth: Mapping[str, float] = field(default_factory=dict)  # by measure
    study: str = ""


def read_examples(study: Path, warn: Callable[[Problem], None] = lambda _: None) -> list[Example]:
    examples, limits = [], Limits.from_environment()
    with open_study(study, limits) as files:
        manifest, plan = load_plan(files)
        problems = list(plan.problems)
        try:
            truths = _truths(files, manifest, plan, warn)
        except InputError as error:
            problems, truths = [*problems, *error.problems], {}
        for read in read_episodes(files, manifest, plan, limits):
            problems += [problem for report in read.files for problem in report.problems]
            if read.recording:
                name, recording = read.plan.paths[0], read.recording.loaded()
                recording = with_common_labels(recording, manifest.labels)
                examples.append(
                    Example(read.plan.participant, name, recording, truths.get(name, {}))
                )
    if problems:
        raise InputError(*problems)
    return examples


def read_truths(study: Path, warn: Callable[[Problem], None]) -> dict[str, dict[str, float]]:
    """Read a study's truth.csv alone. Episodes are named by their first file."""
    with open_study(study, Limits.from_environment()) as files:
        return _truths(files, *load_plan(files), warn)


def example_of(recording: Recording, name: str) -> Example:
    """Describe a released or loaded recording. One person in several studies is one participant."""
    about = recording.attributes
    person = about.get("person") or about["participant"]
    return Example(person, name, recording, study=about.get("study", ""))


def _truths(
    files: StudyFiles, manifest: Manifest, plan: StudyPlan, warn: Callable[[Problem], None]
) -> dict[str, dict[str, float]]:
    if not (path := plan.truth_table):
        return {}
    with ScratchSpace() as scratch, files.open(path, scratch) as file:
        source = Source(path, file, manifest.table_options, Limits.from_environment())
        try:
            truth = read_truth(source, plan.paths)
        except InputError as error:
            raise error.in_file(path) from None
    for warning in source.warnings:
        warn(warning)
    return {
        each.paths[0]: {n: value for own in each.paths for n, value in truth.get(own, {}).items()}
        for each in plan.episodes
    }
