"""Imports a folder or zip dropped on the website: picks the files to send, tracks the rest."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from uuid import UUID

import tomli_w
from django.conf import settings
from django.db import transaction

from ingest.errors import InputError
from ingest.safe_zip import is_junk_file, safe_path
from ingest.study.file_grouping import plan_study
from ingest.study.manifest import MANIFEST_NAME, decode_manifest, parse_manifest
from repository.accounts.models import User
from repository.errors import Conflict
from repository.jobs.services import JobKind, enqueue
from repository.studies import services as studies
from repository.studies.models import Study
from repository.uploads.models import ImportNotes, Intake
from repository.uploads.originals import complete_files
from repository.vault.keys import keyed_hash
from repository.vault.models import Key

PLACEHOLDER_MANIFEST = {
    "environment": "home",
    "consent": "aggregate",
    "files": [{"pattern": "{participant}/{episode}.csv"}],
}


@dataclass(frozen=True)
class BrowserFile:
    """A file as the browser sees it."""

    path: str
    size: int
    modified: float


@dataclass(frozen=True)
class FileToSend:
    path: str  # as the browser gave it
    id: UUID | None  # of an upload that has begun
    received: int


@transaction.atomic
def begin_import(
    user: User, title: str, listed: Sequence[BrowserFile], manifest: bytes | None, slug: str = ""
) -> tuple[Study, list[FileToSend]]:
    """Start importing into a new or named draft. Dropping the same files again resumes."""
    limits = settings.LIMITS
    limits.check("entries", len(listed), "the number of files")
    limits.check("study_bytes", sum(file.size for file in listed), "the study's size in bytes")
    files = {safe_path(file.path, limits): file for file in listed}
    files = {p: f for p, f in files.items() if not is_junk_file(p) and p != MANIFEST_NAME}
    if not files:
        raise InputError("There is no file here to upload. Choose the folder with the recordings.")
    text = None if manifest is None else decode_manifest(manifest)
    described = json.dumps([text, sorted((p, f.size, f.modified) for p, f in files.items())])
    listing = keyed_hash(hashlib.sha256(described.encode()).hexdigest())
    intake = _unfinished(user, listing, slug) or _start(user, title, files, text, listing, slug)
    notes, started = intake.notes, {}
    for file in intake.study.files.select_related("key__parent"):
        if str(file.pk) not in notes.before:
            started[file.details.path] = file
    left_out = set(notes.left_out)
    return intake.study, [
        FileToSend(file.path, started[path].pk, started[path].received)
        if path in started
        else FileToSend(file.path, None, 0)
        for path, file in files.items()
        if path not in left_out
    ]


def _unfinished(user: User, listing: str, slug: str) -> Intake | None:
    receiving = Intake.objects.filter(
        user=user, study__in=studies.owned_studies(user), state=Intake.State.RECEIVING
    )
    receiving = receiving.filter(study__slug=slug) if slug else receiving
    return next(
        (i for i in receiving.select_related("study__key") if i.notes.listing == listing), None
    )


def _start(
    user: User,
    title: str,
    files: Mapping[str, BrowserFile],
    text: str | None,
    listing: str,
    slug: str,
) -> Intake:
    left_out: list[str] = []
    problems: list[str] = []
    if slug:
        study = studies.lock_draft(studies.own_study(user, slug))
        check_not_importing(study)
        unfinished = study.files.filter(complete=False).values_list("key", flat=True)
        Key.objects.filter(pk__in=list(unfinished)).delete()
    elif text is None and not title.strip():
        raise InputError("Give the study a title.")
    else:
        study = studies.create_study(
            user, text or tomli_w.dumps({"title": title} | PLACEHOLDER_MANIFEST)
        )
    before = [str(pk) for pk in study.files.values_list("pk", flat=True)]
    only_path = next(iter(files)) if len(files) == 1 and text is None else ""
    bundle = only_path if only_path.casefold().endswith(".zip") else ""
    if not bundle:
        left_out, problems = reconcile_manifest(
            user, study, list(files), text, complete_files(study)
        )
    described = text is not None or bool(before)
    return _replace_import(
        user, study, ImportNotes(listing, before, bundle, described, left_out, problems)
    )


def reconcile_manifest(
    user: User, study: Study, paths: Sequence[str], text: str | None, existing: Collection[str]
) -> tuple[list[str], list[str]]:
    """Adopt a dropped study.toml, unless the draft already has files, and so its own settings.

    Returns the paths to leave out, such as signed consent forms, and the problems that the
    contributor must check before publishing.
    """
    problems = []
    if text is not None and parse_manifest(text) != study.manifest:
        if existing:
            problems.append(
                "The study.toml that you dropped differs from the draft's, and was not used. "
                "Make any change that you want on the Description page."
            )
        else:
            study = studies.replace_manifest(user, study.slug, text)
    if (absent := sorted(set(existing) - set(paths))) and (
        text is not None or len(absent) < len(existing)
    ):
        problems.append(
            f"The draft has {len(absent):,} files that were not in this upload, such as "
            f"{', '.join(absent[:5])}. Remove any that you deleted or renamed."
        )
    plan = plan_study(study.manifest, paths)
    return [] if text is None or plan.problems else list(plan.left_out), problems


@transaction.atomic
def finish_import(user: User, slug: str) -> Study:
    """Queue the import job once every file has arrived. Calling it again changes nothing."""
    study = studies.lock_study(studies.own_study(user, slug))
    receiving = Intake.objects.filter(study=study, state=Intake.State.RECEIVING)
    if receiving.exists() and study.files.filter(complete=False).exists():
        raise Conflict("Some files are incomplete. Drop them again to resume.")
    if receiving.update(state=Intake.State.PENDING, user=user):
        enqueue(JobKind.TAKE_IN, study.pk)
    return study


def start_copying(user: User, draft: Study, source: Study) -> None:
    _replace_import(user, draft, ImportNotes(), source=source, state=Intake.State.PENDING)
    enqueue(JobKind.TAKE_IN, draft.pk)


def latest_import(study: Study) -> Intake | None:
    return Intake.objects.filter(study=study).select_related("study__key", "user").first()


def check_not_importing(study: Study) -> None:
    if Intake.objects.filter(study=study, state=Intake.State.PENDING).exists():
        raise Conflict("The study's files are being imported. Try again when that has finished.")


def check_import_resolved(study: Study) -> None:
    """Refuse to publish while an import is unresolved: the consent table could be missing."""
    check_not_importing(study)
    if (intake := latest_import(study)) and (
        intake.state != Intake.State.DONE or intake.notes.problems
    ):
        raise Conflict("An upload is unfinished or has problems. Resolve it on the Files page.")


@transaction.atomic
def accept_import(user: User, slug: str) -> None:
    """Clear the import and its problems, once the contributor has checked the draft's files."""
    check_not_importing(study := studies.lock_study(studies.own_study(user, slug)))
    Intake.objects.filter(study=study).delete()


def block_publishing(draft: Study, problem: str) -> None:
    if (intake := latest_import(draft)) is None:
        _replace_import(
            draft.owner, draft, ImportNotes(problems=[problem]), state=Intake.State.DONE
        )
    elif not (intake.source and intake.state == Intake.State.PENDING):  # a copy starts over
        intake.set_notes(replace(intake.notes, problems=[*intake.notes.problems, problem]))
        intake.save(update_fields=["sealed_notes"])


def remove_file_names(study: Study) -> None:
    """Remove file names from the notes after a withdrawal, but keep publishing blocked."""
    if intake := latest_import(study):
        problems = (
            ["The last upload had problems. Check the draft's files."]
            if intake.notes.problems
            else []
        )
        intake.set_notes(replace(intake.notes, left_out=[], problems=problems))
        intake.save(update_fields=["sealed_notes"])


def _replace_import(user: User, study: Study, notes: ImportNotes, **fields: object) -> Intake:
    Intake.objects.filter(study=study).delete()
    intake = Intake(study=study, user=user, **fields)
    intake.set_notes(notes)
    intake.save()
    return intake
