"""Sets up Django, the database and locks for a command that works on the installation itself."""

import fcntl
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import django
from django.core.management import call_command
from django.db import OperationalError, connection

from ingest.errors import InputError
from repository.errors import Unavailable
from repository.installation import Installation


def load_django(installation: Installation, *, new_key: bool = True) -> None:
    """Set up Django without connecting to the database."""
    installation.activate(new_key=new_key)
    django.setup()


def start_django(installation: Installation, *, serving: bool = False) -> None:
    """Set up Django and migrate. With `serving`, production mode refuses unsafe settings."""
    load_django(installation)
    from repository.operations.production_checks import (
        refuse_demo_accounts,
        refuse_other_register,
        refuse_unsafe_settings,
    )
    from repository.operations.upgrade import upgrade_studies
    from repository.vault.master_key import check_master_key, stored_ring
    from repository.vault.replay_log import ensure_register

    if serving:
        refuse_unsafe_settings()
    with task_lock(installation, "migrate"):
        check_master_key()  # before a migration can write anything under a wrong one
        if (ring := stored_ring()) and ring.restoring:
            raise InputError("A restore was interrupted. Run `earshare restore` again to finish.")
        migrate()
        refuse_other_register()
        ensure_register()
        upgrade_studies()
    if serving:
        refuse_demo_accounts()


def migrate() -> None:
    call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
    call_command("createcachetable", verbosity=0)


@contextmanager
def task_lock(installation: Installation, task: Literal["migrate", "back-up"]) -> Iterator[None]:
    """Hold the lock for a task, after waiting for any process that has it, on any machine."""
    connect()
    if connection.vendor == "sqlite":
        with (installation.root / f"{task}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
        return
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_lock(%s)", [zlib.crc32(f"earshare {task}".encode())])
    try:
        yield
    finally:
        connection.close()  # which frees the lock


def connect() -> None:
    try:
        connection.ensure_connection()
    except OperationalError as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise Unavailable(
            f"The database cannot be reached: {cause}. Start it, or correct EARSHARE_DATABASE_URL."
        ) from None


@contextmanager
def lock_data_folder(installation: Installation, *, alone: bool) -> Iterator[None]:
    """Lock the folder: shared for `web` and `worker`, `alone` for `serve` and some commands."""
    with (installation.root / "serve.lock").open("w") as lock:
        try:
            fcntl.flock(lock, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another server is using {installation.root}. Stop it, or change --data-dir."
            ) from None
        os.set_inheritable(lock.fileno(), True)  # so that the lock survives exec
        yield
