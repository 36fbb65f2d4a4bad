"""Shows how a draft's files are grouped and read under its study.toml."""

from collections.abc import Sequence
from dataclasses import dataclass

from ingest.study.file_grouping import plan_study
from ingest.study.manifest import Manifest
from repository.access.originals import download_original
from repository.accounts.models import User
from repository.uploads.ingest_report import EpisodeRow, FileRow, StudyReport

_MAX_EXAMPLES = 6


@dataclass(frozen=True)
class FileGrouping:
    """How the manifest's patterns group the files into participants, labels and episodes."""

    participants: Sequence[str]
    labels: Sequence[str]
    episodes: int
    examples: Sequence[tuple[str, str, str]]  # a path, its participant and its label
    left_out: Sequence[str]
    problems: Sequence[str]


def group_files(manifest: Manifest, report: StudyReport) -> FileGrouping:
    plan = plan_study(manifest, [file.path for file in report.files if file.complete])
    shown = plan.episodes[:: -(-len(plan.episodes) // _MAX_EXAMPLES) or 1]
    return FileGrouping(
        plan.participants,
        sorted({episode.label for episode in plan.episodes} - {""}),
        len(plan.episodes),
        [(each.files[0].path, each.participant, each.label) for each in shown],
        plan.left_out,
        list(map(str, (*plan.problems, *plan.warnings))),
    )


@dataclass(frozen=True)
class ExampleFile:
    """How one file that matches a pattern was read. A failed file is preferred."""

    file: FileRow
    episode: EpisodeRow | None
    first_lines: str


def example_files(user: User, manifest: Manifest, report: StudyReport) -> dict[int, ExampleFile]:
    """Pick an example file for each pattern, keyed by the pattern's index."""
    files = {file.path: file for file in report.files if file.complete}
    planned = [file for episode in plan_study(manifest, files).episodes for file in episode.files]
    chosen = {each.rule: files[each.path] for each in reversed(planned)}
    chosen |= {
        each.rule: files[each.path] for each in reversed(planned) if files[each.path].problems
    }
    return {
        rule: ExampleFile(
            file,
            next((episode for episode in report.episodes if file.path in episode.files), None),
            _first_lines(user, file) if file.problems else "",
        )
        for rule, file in chosen.items()
    }


def _first_lines(user: User, file: FileRow) -> str:
    """Read a file's first lines. They hold samples, so this counts as downloading the original."""
    head = next(iter(download_original(user, file.id).chunks), b"")[:2000]
    lines = head.decode(
        "utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    )
    return "" if "\0" in lines else "\n".join(line[:200] for line in lines.splitlines()[:4])
