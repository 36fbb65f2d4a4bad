"""Loads a study's episodes into memory, for training and evaluation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, Problem
from ingest.input_limits import Limits
from ingest.reader_interface import Source
from ingest.recording import Recording
from ingest.study.folder_or_zip import open_study
from ingest.study.metadata_tables import read_truth
from ingest.study.validation import load_plan, read_episodes


@dataclass(frozen=True, eq=False)
class Example:
    """One episode, with its participant and its reference values from truth.csv."""

    participant: str
    name: str
    recording: Recording
    truth: Mapping[str, float] = field(default_factory=dict)  # by measure


def read_examples(study: Path, warn: Callable[[Problem], None] = lambda _: None) -> list[Example]:
    examples, limits = [], Limits.from_environment()
    with open_study(study, limits) as files:
        manifest, plan = load_plan(files)
        problems, truth = list(plan.problems), {}
        if path := plan.truth_table:
            with ScratchSpace() as scratch, files.open(path, scratch) as file:
                source = Source(path, file, manifest.table_options, limits)
                try:
                    truth = read_truth(source, plan.paths)
                except InputError as error:
                    problems += error.in_file(path).problems
            for warning in source.warnings:
                warn(warning)
        for read in read_episodes(files, manifest, plan, limits):
            problems += [problem for report in read.files for problem in report.problems]
            if read.recording:
                paths = read.plan.paths
                own = {name: value for each in paths for name, value in truth.get(each, {}).items()}
                examples.append(
                    Example(read.plan.participant, paths[0], read.recording.loaded(), own)
                )
    if problems:
        raise InputError(*problems)
    return examples
