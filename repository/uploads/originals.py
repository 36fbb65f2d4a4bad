"""Finds and reads a study's original files. The caller must have checked permission."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ingest.study.episode_reader import FileReport
from repository.studies.models import Study
from repository.uploads.models import SourceFile
from repository.vault import objects
from repository.vault.keys import Damaged, fingerprint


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
