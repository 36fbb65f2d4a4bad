"""`earshare doctor`: tests each thing that an installation needs, and changes no stored data."""

import io
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import partial

from django.conf import settings
from django.core.files.storage import storages
from django.core.mail import get_connection
from django.db import connection
from django.db.migrations.executor import MigrationExecutor
from django.utils import timezone

from analytics.sandbox import script_job
from ingest.errors import InputError
from repository.errors import ServiceError
from repository.jobs import services as jobs
from repository.jobs.celery_app import app
from repository.operations import old_versions, production_checks
from repository.operations.backup import Backup
from repository.operations.startup import connect
from repository.studies.models import Study
from repository.vault import master_key, replay_log
from repository.vault.models import VaultObject

_MIN_FREE_BYTES = 5 << 30
_PROBE = """
import socket
def measure(recordings):
    for forbidden in (lambda: open({path!r}, "rb"), socket.socket):
        try:
            forbidden()
            return 0
        except OSError:
            pass
    return 1
"""


class Health(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"


@dataclass(frozen=True)
class Finding:
    check: str
    health: Health
    detail: str


CheckResult = tuple[Health, str]


def run_checks(backup_at: str | None = None) -> Iterator[Finding]:
    checks = _CHECKS | ({"backup": partial(_backup, backup_at)} if backup_at else {})
    for name, check in checks.items():
        try:
            yield Finding(name, *check())
        except (InputError, ServiceError) as error:
            yield Finding(name, Health.FAILED, " ".join(str(error).split()))
        except Exception as error:  # each library has its own, and the other checks must still run
            cause = error.strerror if isinstance(error, OSError) and error.strerror else error
            yield Finding(name, Health.FAILED, f"{type(error).__name__}: {cause}".split("\n")[0])


def _settings() -> CheckResult:
    production_checks.refuse_unsafe_settings()
    if os.geteuid() == 0:
        return Health.WARNING, "It runs as root, which it does not need. Give it its own user."
    return Health.OK, "Safe for production." if settings.PRODUCTION else "For this computer only."


def _sandbox() -> CheckResult:
    if not script_job.sandbox.confined:
        return Health.WARNING, "It cannot confine code here, so submitted code is refused."
    script = _PROBE.format(path=str(settings.INSTALLATION.master_key_file))
    if script_job.run_script(script, [], 1, 20.0) != [1]:
        return Health.FAILED, "A trial script did not run as it should. Run none until it does."
    return Health.OK, "A trial script ran, and could open no file and no socket."


def _database() -> CheckResult:
    connect()
    executor, name = MigrationExecutor(connection), connection.display_name
    if executor.migration_plan(executor.loader.graph.leaf_nodes()):
        return Health.WARNING, f"{name} answers, and will be migrated at the next start."
    production_checks.refuse_demo_accounts()
    if count := Study.objects.filter(needs_upgrade=True).count():
        waiting = f"{name} answers. Studies that still have to be upgraded: {count:,}."
        return Health.WARNING, f"{waiting} Run `earshare verify`, which upgrades and finds damage."
    return Health.OK, f"{name} answers, and is up to date."


def _keys() -> CheckResult:
    connect()
    master_key.check_master_key()
    if (ring := master_key.stored_ring()) and ring.restoring:
        return Health.FAILED, "A restore was interrupted. Run `earshare restore` again."
    if len(master_key.master_keys()) > 1:
        return Health.WARNING, "There are two master keys. Finish with `earshare rotate-key`."
    return Health.OK, f"The key in {settings.INSTALLATION.master_key_source} fits the data."


def _round_trip(alias: str) -> None:
    storage, name = storages[alias], f"probes/{uuid.uuid4()}"
    storage.save(name, io.BytesIO(b"probe"))
    try:
        with storage.open(name) as file:
            if file.read() != b"probe":
                raise ServiceError("What was written did not come back the same.")
    finally:
        storage.delete(name)


def _storage() -> CheckResult:
    _round_trip("default")
    if master_key.stored_ring() and (count := VaultObject.objects.filter(damaged=True).count()):
        return Health.FAILED, f"Objects found damaged: {count:,}. Run `earshare verify`."
    return Health.OK, "An object was written, read and deleted."


def _deletion() -> CheckResult:
    if warning := old_versions.storage_warning():
        return Health.WARNING, warning
    return Health.OK, "The storage keeps no old version of what is deleted."


def _backup(location: str) -> CheckResult:
    backup = Backup.at(location)
    made_at = backup.require_manifest().made_at[:16]
    if warning := old_versions.backup_warning(backup.storage):
        return Health.WARNING, warning
    return Health.OK, f"It is from {made_at} UTC, and a withdrawal reaches it at the next run."


def _register() -> CheckResult:
    _round_trip("register")
    if (ring := master_key.stored_ring()) and not replay_log.has_identity(
        storages["register"], ring.register
    ):
        return Health.FAILED, "It is not the one that this database knows. Check where it is set."
    return Health.OK, "It can be written to."


def _broker() -> CheckResult:
    with app.connection_for_write(connect_timeout=5) as broker:
        broker.ensure_connection(max_retries=0)
        _ = broker.default_channel
    return Health.OK, f"{settings.CELERY_BROKER_URL.partition(':')[0]} answers."


def _workers() -> CheckResult:
    if not master_key.stored_ring():
        return Health.WARNING, "None has run yet."
    counts = jobs.workers_by_queue()
    if idle := [queue for queue, count in counts.items() if not count]:
        return Health.WARNING, f"No worker takes {', '.join(idle)}. Start `earshare worker`."
    for queue in counts:
        oldest = jobs.ready_jobs(queue).first()
        if oldest and (timezone.now() - oldest.ready_at).total_seconds() > 3600:
            return Health.WARNING, f"A job has waited in {queue} for over an hour. Add a worker."
    return Health.OK, ", ".join(f"{count} for {queue}" for queue, count in counts.items()) + "."


def _mail() -> CheckResult:
    if "filebased" in settings.EMAIL_BACKEND:
        return (
            Health.WARNING,
            f"There is no mail server, so it goes to {settings.INSTALLATION.mail}.",
        )
    with get_connection():
        return Health.OK, f"{settings.EMAIL_HOST} answers."


def _disk() -> CheckResult:
    free = shutil.disk_usage(settings.INSTALLATION.root).free
    health = Health.OK if free >= _MIN_FREE_BYTES else Health.WARNING
    return health, f"{free / 1e9:,.1f} GB are free in {settings.INSTALLATION.root}."


_CHECKS: dict[str, Callable[[], CheckResult]] = {
    "settings": _settings,
    "sandbox": _sandbox,
    "database": _database,
    "keys": _keys,
    "storage": _storage,
    "deletion": _deletion,
    "register": _register,
    "broker": _broker,
    "workers": _workers,
    "mail": _mail,
    "disk": _disk,
}
