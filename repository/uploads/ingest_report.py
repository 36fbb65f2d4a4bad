"""Reports to the contributor how a study's files were read."""

from dataclasses import dataclass
from enum import StrEnum
from uuid import UUID

from ingest.errors import Problem
from ingest.signal_quality import StreamQuality
from repository.jobs.models import State
from repository.studies.models import Episode, Study
from repository.uploads.fingerprints import withdrawn_file_problems
from repository.uploads.models import Intake, SourceFile
from repository.vault.keys import unseal


class Status(StrEnum):
    UPLOADING = "uploading"  # there are files that no ingest has been asked to read
    PROCESSING = "processing"
    FAULTY = "faulty"
    READY = "ready"
    PUBLISHED = "published"


@dataclass(frozen=True)
class IngestProgress:
    processing: bool
    episodes_read: int
    episodes: int


@dataclass(frozen=True)
class FileRow:
    id: UUID
    path: str
    size: int
    received: int
    complete: bool
    sha256: str
    format: str
    left_out: bool
    problems: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class EpisodeRow:
    participant: str
    label: str
    files: tuple[str, ...]
    duration_s: float
    streams: tuple[StreamQuality, ...]
    unknown: tuple[str, ...]
    reader_version: int


@dataclass(frozen=True)
class StudyReport:
    status: Status
    participants: int
    aggregate_only: tuple[str, ...]  # participants who consented only to aggregates
    edited_on_site: bool
    episodes: tuple[EpisodeRow, ...]
    files: tuple[FileRow, ...]
    sensors: tuple[str, ...]
    reviewable: tuple[str, ...]  # unknown columns that a moderator could release
    labels: tuple[str, ...]
    problems: tuple[str, ...]
    warnings: tuple[str, ...]


def progress_of(study: Study) -> IngestProgress:
    episodes = Episode.objects.filter(participant__study=study)
    importing = Intake.objects.filter(study=study, state=Intake.State.PENDING).exists()
    study.refresh_from_db(fields=["stage"])  # afterwards: an import ends by starting an ingest
    return IngestProgress(
        importing or study.is_processing,
        episodes.exclude(state=State.PENDING).count(),
        episodes.count(),
    )


def study_report(study: Study) -> StudyReport:
    processing = study.is_processing  # first, so that a partial list is never called finished
    planned = study.stage == Study.Stage.PLANNED and not processing
    stored = list(study.files.select_related("key__parent"))
    files = [_file_row(file, planned) for file in stored]
    files.sort(key=lambda row: row.path)
    episodes, labels, reviewable = [], set[str](), set[str]()
    for episode in Episode.objects.filter(participant__study=study).select_related(
        "participant__key"
    ):
        if summary := episode.summary:
            plan = episode.plan
            labels.update(summary.labels)
            reviewable.update(column.name for column in summary.columns if not column.unfit)
            episodes.append(
                EpisodeRow(
                    plan.participant,
                    plan.label,
                    plan.paths,
                    summary.duration_s,
                    summary.streams,
                    summary.unknown,
                    episode.reader_version,
                )
            )
    general = unseal(study.key, "problems", study.sealed_problems) if study.sealed_problems else {}
    problems = (*general.get("problems", ()), *(p for file in files for p in file.problems))
    if planned and not study.published_at:
        complete = {file.details.path: file for file in stored if file.complete}
        problems += tuple(map(str, withdrawn_file_problems(study, complete)))
    if study.published_at or processing:
        status = Status.PUBLISHED if study.published_at else Status.PROCESSING
    else:
        status = Status.UPLOADING if not planned else Status.FAULTY if problems else Status.READY
    return StudyReport(
        status=status,
        participants=len({episode.participant for episode in episodes}),
        aggregate_only=tuple(
            sorted(
                p.name
                for p in study.participants.select_related("key", "person")
                if p.aggregate_only
            )
        ),
        edited_on_site=study.edited_on_site,
        episodes=tuple(sorted(episodes, key=lambda row: row.files)),
        files=tuple(files),
        sensors=tuple(sorted({s.kind.value for episode in episodes for s in episode.streams})),
        reviewable=tuple(sorted(reviewable)),
        labels=tuple(sorted(labels)),
        problems=problems,
        warnings=(*general.get("warnings", ()), *(w for file in files for w in file.warnings)),
    )


def _file_row(file: SourceFile, planned: bool) -> FileRow:
    details = file.details
    report = details.report
    problems = report.problems if report else ()
    if not file.complete:
        message = (
            f"only {file.received:,} of {file.size:,} bytes have arrived. "
            "Upload the study again to finish it, or remove the file."
        )
        problems = (Problem(message, details.path),)
    return FileRow(
        id=file.pk,
        path=details.path,
        size=file.size,
        received=file.received,
        complete=file.complete,
        sha256=details.sha256,
        format=report.format if report else "",
        left_out=planned and file.complete and report is None,
        problems=tuple(map(str, problems)),
        warnings=tuple(map(str, report.warnings if report else ())),
    )
