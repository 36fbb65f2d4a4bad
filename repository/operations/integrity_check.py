"""`earshare verify`: reads back everything stored, and checks that it authenticates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from django.core.files.storage import Storage, default_storage, storages
from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from ingest.progress import Progress
from repository.audit import hash_chain
from repository.checkouts.models import ReleasedFile
from repository.errors import ServiceError
from repository.operations.row_batches import iter_rows
from repository.queries.services import forget_results
from repository.studies.models import Episode, Participant, Study
from repository.uploads.models import SourceFile
from repository.vault import objects, replay_log
from repository.vault.keys import Damaged, derive
from repository.vault.models import Key, VaultObject


@dataclass
class IntegrityReport:
    objects: int = 0
    events: int = 0
    head: str = ""
    repaired: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def verify(
    expected_head: str = "", spare: Storage | None = None, progress: Progress = lambda *_: None
) -> IntegrityReport:
    """Check objects, rows and both logs. Repair a damaged object from an intact copy in `spare`."""
    report = IntegrityReport()
    linked = VaultObject.objects.filter(
        Q(expires_at=None) | Q(expires_at__gt=timezone.now(), pk__in=_downloads()),
        key__isnull=False,
    )
    total = linked.count()
    for stored in iter_rows(linked.select_related("key__parent")):
        intact = objects.is_intact(stored)
        if not intact and spare and objects.is_intact(stored, spare):
            objects.copy(stored, spare, default_storage)
            if intact := objects.is_intact(stored):
                report.repaired.append(stored.storage_name)
        row = linked.filter(pk=stored.pk)  # it may have been destroyed meanwhile, as it should be
        if not intact and row.update(damaged=True):
            report.problems.append(
                f"Object {stored.storage_name}{_describe(stored)} is damaged or missing."
            )
        elif intact and (stored.damaged or report.repaired[-1:] == [stored.storage_name]):
            _mark_repaired(stored)
        report.objects += 1
        progress("Objects", report.objects, total)
    report.problems += _damaged_rows()
    for entry_type in replay_log.EntryType:
        try:
            sum(1 for _ in replay_log.entries(storages["register"], entry_type))
        except Damaged as error:
            report.problems.append(str(error).partition(" and was")[0] + ".")
    try:
        log = hash_chain.verify(expected_head)
        report.events, report.head = log.events, log.head
    except ServiceError as error:
        report.problems.append(str(error))
    return report


@transaction.atomic
def _mark_repaired(stored: VaultObject) -> None:
    """Clear the damaged flag, and drop the results that treated the recording as having no data."""
    for participant in Participant.objects.filter(episodes__recording=stored):
        forget_results(participant)
    VaultObject.objects.filter(pk=stored.pk).update(damaged=False)


def _damaged_rows() -> Iterator[str]:
    readers: list[tuple[Any, Callable[[Any], object]]] = [
        (Key.objects.select_related("parent"), lambda key: derive(key, b"values")),
        (Study.objects.select_related("key"), lambda study: study.manifest_text),
        (Participant.objects.select_related("key"), lambda participant: participant.name),
        (Episode.objects.select_related("participant__key"), lambda e: (e.plan, e.summary)),
        (SourceFile.objects.select_related("key__parent"), lambda file: file.details),
    ]
    for rows, read in readers:
        for row in iter_rows(rows):
            try:
                read(row)
            except Damaged:
                yield f"Row {row.pk} of {row._meta.db_table} is damaged. Restore the database."


def _downloads() -> Any:
    return ReleasedFile.objects.filter(content__isnull=False).values("content")


def _describe(stored: VaultObject) -> str:
    """Say what an object is, as a phrase to insert into a message."""
    places = {
        "a recording": Q(participants__episodes__recording=stored),
        "an original": Q(files__pieces__content=stored),
    }
    for what, found in places.items():
        if slug := Study.objects.filter(found).values_list("slug", flat=True).first():
            return f", {what} of {slug},"
    return ", a prepared download,"
