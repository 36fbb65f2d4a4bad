"""Restores a backup, then replays what the register (`vault.replay_log`) has recorded since."""

import uuid
from dataclasses import asdict, dataclass, field, replace

from django.conf import settings
from django.core.files.storage import default_storage, storages
from django.db import connection, transaction
from django.urls import reverse
from django.utils import timezone

from ingest.errors import InputError
from ingest.progress import Progress
from repository.accounts.models import User
from repository.audit.models import Event
from repository.audit.services import Action, record
from repository.checkouts.expiry import end_all_checkouts
from repository.errors import storage_errors
from repository.jobs import services as jobs
from repository.notices.services import notify_owners
from repository.operations import database_snapshot
from repository.operations.backup import Backup, BackupManifest, open_storage, permanent_objects
from repository.operations.replay import replay
from repository.operations.row_batches import iter_rows
from repository.operations.startup import migrate, task_lock
from repository.operations.upgrade import upgrade_studies
from repository.queries.models import Answer, AnswerState, Query, SubmittedFile
from repository.studies.models import Person, Study
from repository.vault import master_key, objects, replay_log
from repository.vault.models import Ring

_NO_REGISTER_REASON = (
    "The server was restored from a backup of {}, and cannot tell who has withdrawn since. "
    "Withdraw them again, then ask a moderator to restore the study."
)


@dataclass
class RestoreReport:
    made_at: str
    withdrawals: int = 0
    narrowings: int = 0
    charges: int = 0
    damaged: list[str] = field(default_factory=list)


def restore_backup(
    backup: Backup,
    register_at: str | None = None,
    *,
    without_register: bool = False,
    progress: Progress = lambda *_: None,
) -> RestoreReport:
    """Restore into an empty database. Nothing is served until it ends, and it can be rerun."""
    manifest = backup.require_manifest()
    with (
        storage_errors(),
        backup.open_snapshot(manifest) as lines,
        task_lock(settings.INSTALLATION, "migrate"),
    ):
        location = None if without_register else _find_register(manifest, register_at)
        source = open_storage(location) if location else None
        ring = master_key.stored_ring()
        if not (ring and ring.restoring and str(ring.register) == manifest.register):
            _check_empty()
            database_snapshot.load(iter(lines))
        master_key.reload_keys()
        migrate()
        report = RestoreReport(manifest.made_at, damaged=_copy_objects(backup, progress))
        _end_work_in_progress()
        upgrade_studies()
        if source:
            report = replace(report, **asdict(replay(source)))
            replay_log.copy_register(source, storages["register"])
            if location != settings.REGISTER_AT:
                replay_log.record_copy(source, settings.REGISTER_AT)
        else:
            _assume_the_worst(manifest)
        with transaction.atomic():
            record(None, Action.RESTORED, backup_of=manifest.made_at, with_register=bool(source))
            Ring.objects.update(restoring=False, **({} if source else {"register": None}))
        replay_log.ensure_register()
    return report


def _find_register(manifest: BackupManifest, named: str | None) -> str:
    places = [named] if named else [settings.REGISTER_AT, manifest.register_at]
    for place in places:
        if replay_log.has_identity(found := open_storage(place), manifest.register):
            if not named and (copy := replay_log.copied_to(found)) not in (
                "",
                settings.REGISTER_AT,
            ):
                raise InputError(
                    f"An earlier restore copied the register from {place} to {copy}. Name the one "
                    "that has been in use since, with --register."
                )
            return place
    tried = " or ".join(dict.fromkeys(places))
    raise InputError(
        f"The register of withdrawals and spent budget is not at {tried}. "
        "Name it with --register. If it is lost, --without-register restores with every study "
        "taken down and every budget spent."
    )


def _check_empty() -> None:
    tables = connection.introspection.table_names()
    if any(model._meta.db_table in tables and model.objects.exists() for model in (User, Event)):
        raise InputError(
            "The database is in use, and restoring would destroy what it holds. Restore into a "
            "new --data-dir, or a new database."
        )


def _copy_objects(backup: Backup, progress: Progress) -> list[str]:
    """Copy the objects that the vault lacks or has damaged, and return those still damaged."""
    damaged, total = [], permanent_objects().count()
    for number, stored in enumerate(
        iter_rows(permanent_objects().select_related("key__parent")), 1
    ):
        if not objects.is_intact(stored):
            objects.copy(stored, backup.vault, default_storage)
            if not objects.is_intact(stored):
                permanent_objects().filter(pk=stored.pk).update(damaged=True)
                damaged.append(stored.storage_name)
        progress("Objects", number, total)
    return damaged


@transaction.atomic
def _end_work_in_progress() -> None:
    """End all checkouts, cancel unfinished answers, and requeue interrupted jobs.

    An unfinished answer may have been given since the backup. Drawing it again would be a second
    look at the data for one charge, so asking again counts as a new question.
    """
    end_all_checkouts("the server was restored from a backup")
    for answer in Answer.objects.exclude(state=AnswerState.DONE):
        retired = {"state": AnswerState.CANCELLED, "fingerprint": uuid.uuid4().hex}
        Answer.objects.filter(pk=answer.pk).update(**retired)
        asked = Query.objects.filter(answer=answer, cancelled_because="")
        asked.update(cancelled_because="The server was restored from a backup. Ask again.")
    SubmittedFile.objects.all().delete()  # a backup does not hold them
    jobs.clear_heartbeats()
    jobs.requeue_lost_jobs(everything=True)


@transaction.atomic
def _assume_the_worst(manifest: BackupManifest) -> None:
    """Spend every budget and take every study down, since no register says what happened."""
    reason = _NO_REGISTER_REASON.format(manifest.made_at[:10])
    for study in Study.objects.filter(published_at__isnull=False):
        people = Person.objects.filter(
            participants__study=study, spent_micro__lt=study.budget_micro
        )
        people.update(spent_micro=study.budget_micro)
        if not study.taken_down_at:
            Study.objects.filter(pk=study.pk).update(
                taken_down_at=timezone.now(), taken_down_for=reason
            )
            notify_owners(
                study, f"Taken down: {study.title}", reason, reverse("manage", args=[study.slug])
            )
