"""Receives original files in resumable chunks, encrypting them as they arrive."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from uuid import UUID

from django.conf import settings
from django.db import transaction
from django.db.models import Count, Sum
from django.utils import timezone

from ingest.errors import InputError, Problem
from ingest.safe_zip import is_junk_file, safe_path
from ingest.study.manifest import MANIFEST_NAME
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound, ServiceError
from repository.studies.models import Study
from repository.studies.services import lock_draft, own_study, owned_studies
from repository.uploads.models import FileDetails, Piece, SourceFile
from repository.uploads.originals import content_of, path_lookup
from repository.uploads.quotas import check_upload_quota
from repository.vault import objects
from repository.vault.keys import create_key
from repository.vault.models import Key, VaultObject


class ChecksumMismatch(ServiceError):
    status = 460  # as tus defines it
    code = "checksum_mismatch"


@dataclass(frozen=True)
class Checksum:
    algorithm: str
    digest: bytes


def own_file(user: User, file_id: UUID) -> SourceFile:
    files = SourceFile.objects.select_related("key__parent", "study__key")
    if file := files.filter(pk=file_id, study__in=owned_studies(user)).first():
        return file
    raise NotFound("There is no such file. It may have been replaced or removed.")


@transaction.atomic
def begin_file(user: User, slug: str, name: str, size: int, sha256: str = "") -> SourceFile:
    """Start an upload. An earlier file of the same name stays until this one is complete."""
    study = lock_draft(own_study(user, slug))
    path = _checked_path(study, name, size)
    if not re.fullmatch("([0-9a-f]{64})?", sha256):
        raise InputError(Problem("its sha256 is not 64 lower-case hexadecimal digits.", path))
    file = SourceFile(study=study, key=create_key(study.key), size=size)
    file.lookup = path_lookup(study, path)
    _destroy(study.files.filter(lookup=file.lookup, complete=False))
    file.set_details(FileDetails(path, sha256))
    file.save()
    if not size:
        _finish(user, study, file, hashlib.sha256().hexdigest())
    return file


def append(
    user: User, file: SourceFile, offset: int, chunks: Iterable[bytes], checksum: Checksum | None
) -> SourceFile:
    """Store the next chunk of a file. One with a checksum is kept whole or not at all."""
    _check_offset(file, offset)
    stream = objects.HashingStream(chunks, checksum.algorithm if checksum else "sha256")
    stored = objects.store(file.key, stream)
    try:
        if checksum and stream.hash.digest() != checksum.digest:
            raise ChecksumMismatch("The piece does not match its checksum. Send it again.")
        if offset + stream.size > file.size:
            raise InputError("More was sent than the file's declared length. Start it again.")
        if not stream.size:
            objects.discard(VaultObject.objects.filter(pk=stored.pk))
            return file
        sha256 = _verified_digest(file, stored) if offset + stream.size == file.size else None
        with transaction.atomic():
            study = lock_draft(file.study)
            file = own_file(user, file.pk)
            _check_offset(file, offset)
            Piece.objects.create(file=file, offset=offset, content=stored)
            objects.keep(stored)
            file.received, file.touched_at = file.received + stream.size, timezone.now()
            file.save()
            if sha256:
                _finish(user, study, file, sha256)
    except (ServiceError, InputError):
        objects.discard(VaultObject.objects.filter(pk=stored.pk))
        raise
    return file


def receive_file(user: User, slug: str, name: str, size: int, chunks: Iterable[bytes]) -> None:
    file = begin_file(user, slug, name, size)
    if size and not append(user, file, 0, chunks, None).complete:
        raise InputError(Problem("it is shorter than its stated size. Send it again.", name))


@transaction.atomic
def remove_file(user: User, file_id: UUID) -> Study:
    file = own_file(user, file_id)
    study = lock_draft(file.study)
    _destroy([file])
    _mark_changed(study)
    record(user, Action.FILE_REMOVED, study.slug, file=str(file_id))
    return study


def _checked_path(study: Study, name: str, size: int) -> str:
    limits = settings.LIMITS
    path = safe_path(name, limits)
    try:
        if path == MANIFEST_NAME or is_junk_file(path):
            raise InputError("this is not a data file. Leave it out; send the manifest separately.")
        limits.check("file_bytes", size, "the size in bytes")
        others = study.files.exclude(lookup=path_lookup(study, path))
        total = others.aggregate(files=Count("pk"), size=Sum("size", default=0))
        limits.check("entries", total["files"] + 1, "the number of files in the study")
        limits.check("study_bytes", total["size"] + size, "the study's size in bytes")
        replaced = study.files.filter(lookup=path_lookup(study, path))
        check_upload_quota(study.owner, size - sum(replaced.values_list("size", flat=True)))
    except InputError as error:
        raise error.in_file(path) from None
    return path


def _check_offset(file: SourceFile, offset: int) -> None:
    if offset != file.received:
        raise Conflict(f"The server has {file.received} bytes of this file. Resume from there.")


def _verified_digest(file: SourceFile, last: VaultObject) -> str:
    """Compute and check the file's sha256. Reading it back from the vault tests storage too."""
    digest = hashlib.sha256()
    for chunk in chain(content_of(file), objects.read(last, file.key)):
        digest.update(chunk)
    details = file.details
    if details.sha256 not in ("", digest.hexdigest()):
        _destroy(SourceFile.objects.filter(pk=file.pk, complete=False))
        raise ChecksumMismatch(
            f"{details.path}: what arrived does not match the file's sha256, so it may have "
            "changed meanwhile. Upload it again."
        )
    return digest.hexdigest()


def _finish(user: User, study: Study, file: SourceFile, sha256: str) -> None:
    _destroy(study.files.filter(lookup=file.lookup).exclude(pk=file.pk))
    file.complete = True
    file.set_details(replace(file.details, sha256=sha256))
    file.save()
    _mark_changed(study)
    record(user, Action.FILE_UPLOADED, study.slug, file=str(file.pk))


def _mark_changed(study: Study) -> None:
    Study.objects.filter(pk=study.pk).update(stage=Study.Stage.CHANGED)


def _destroy(files: Iterable[SourceFile]) -> None:
    Key.objects.filter(pk__in=[file.key_id for file in files]).delete()
