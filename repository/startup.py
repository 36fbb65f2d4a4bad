"""Readies Django and the database for a command that works on the data folder itself."""

import fcntl

import django
from django.core.management import call_command

from repository.installation import Installation


def start_django(installation: Installation) -> None:
    installation.activate()
    django.setup()
    from repository.vault.keys import check_master_key

    with (installation.root / "migrate.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
    check_master_key()
