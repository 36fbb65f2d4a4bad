"""Readies Django and the database for a command that works on the data folder itself."""

import fcntl

import django
from django.core.management import call_command
from django.db import connection

from repository.installation import Installation


def start_django(installation: Installation) -> None:
    installation.activate()
    django.setup()
    from repository.vault.keys import check_master_key
    from repository.vault.models import Key

    with (installation.root / "migrate.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if Key._meta.db_table in connection.introspection.table_names():
            check_master_key()  # before a migration can write anything under a wrong one
        call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
        call_command("createcachetable", verbosity=0)
    check_master_key()
