"""A study's episodes, in memory, for training and evaluation."""

from dataclasses import dataclass
from pathlib import Path

from ingest.limits import Limits
from ingest.problems import InputError
from ingest.recording import Recording
from ingest.study.folder import open_study
from ingest.study.validation import load_plan, read_episodes


@dataclass(frozen=True, eq=False)
class Example:
    participant: str
    name: str
    recording: Recording


def read_examples(study: Path) -> list[Example]:
    examples, limits = [], Limits.from_environment()
    with open_study(study, limits) as files:
        manifest, plan = load_plan(files)
        problems = list(plan.problems)
        for read in read_episodes(files, manifest, plan, limits):
            problems += [problem for report in read.files for problem in report.problems]
            if read.recording:
                examples.append(
                    Example(read.plan.participant, read.plan.paths[0], read.recording.loaded())
                )
    if problems:
        raise InputError(*problems)
    return examples
