"""Finds, reads and blocks a study's original files. The caller must have checked permission."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from ingest.errors import Problem
from ingest.study.episode_reader import FileReport
from ingest.study.file_grouping import metadata_role
from repository.studies.models import Participant, Study
from repository.uploads.models import BarredFile, SourceFile
from repository.vault import objects
from repository.vault.keys import Damaged, fingerprint, keyed_hash


def path_lookup(study: Study, path: str) -> str:
    return fingerprint(study.key, "paths", path)


def complete_files(study: Study, paths: Iterable[str] | None = None) -> dict[str, SourceFile]:
    files = study.files.filter(complete=True).select_related("key__parent")
    if paths is not None:
        files = files.filter(lookup__in=[path_lookup(study, path) for path in paths])
    return {file.details.path: file for file in files}


def content_of(file: SourceFile) -> Iterator[bytes]:
    """Stream the file. Raise `Damaged` if it ends early, as when it is destroyed meanwhile."""
    size = 0
    known = file.pieces.filter(offset__lt=file.received)  # another request may be adding one
    for piece in known.select_related("content").order_by("offset"):
        for chunk in objects.read(piece.content, file.key):
            size += len(chunk)
            yield chunk
    if size < file.received:
        raise Damaged


def save_report(file: SourceFile, report: FileReport | None) -> None:
    if (details := file.details).report != report:
        file.set_details(replace(details, report=report))
        file.save(update_fields=["sealed_details"])


def recording_digests(participant: Participant) -> list[str]:
    """List the sha256 of a participant's files, except label files, which people may share."""
    files = SourceFile.objects.filter(key__parent=participant.key).select_related("key__parent")
    return [each.sha256 for each in (f.details for f in files) if metadata_role(each.path) is None]


def blocklist_files(participant: Participant) -> list[str]:
    """Blocklist a participant's files, so uploading the folder again cannot undo a withdrawal."""
    digests = [
        _blocklist_digest(participant.study, each) for each in recording_digests(participant)
    ]
    BarredFile.objects.bulk_create(map(BarredFile, digests), ignore_conflicts=True)
    return digests


def blocked_file_problems(study: Study, files: Mapping[str, SourceFile]) -> list[Problem]:
    message = "its participant has withdrawn. Delete all their files, and upload with --prune."
    if not BarredFile.objects.exists():
        return []
    return [
        Problem(message, path)
        for path, file in files.items()
        if BarredFile.objects.filter(pk=_blocklist_digest(study, file.details.sha256)).exists()
    ]


def _blocklist_digest(study: Study, sha256: str) -> str:
    """Hash a file per contributor, so the blocklist cannot reveal what others have uploaded."""
    return keyed_hash(f"barred {study.owner_id} {sha256}")
