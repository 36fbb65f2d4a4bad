"""Looks up and reads a study's originals, for callers that have checked the right to."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from ingest.study.episodes import FileReport
from repository.studies.models import Study
from repository.uploads.models import SourceFile
from repository.vault import objects
from repository.vault.keys import fingerprint


def path_lookup(study: Study, path: str) -> str:
    return fingerprint(study.key, "paths", path)


def complete_files(study: Study, paths: Iterable[str] | None = None) -> dict[str, SourceFile]:
    files = study.files.filter(complete=True).select_related("key__parent")
    if paths is not None:
        files = files.filter(lookup__in=[path_lookup(study, path) for path in paths])
    return {file.details.path: file for file in files}


def content_of(file: SourceFile) -> Iterator[bytes]:
    pieces = file.pieces.select_related("content").order_by("offset")
    return chain.from_iterable([objects.read(piece.content, file.key) for piece in pieces])


def save_report(file: SourceFile, report: FileReport | None) -> None:
    if (details := file.details).report != report:
        file.set_details(replace(details, report=report))
        file.save(update_fields=["sealed_details"])
