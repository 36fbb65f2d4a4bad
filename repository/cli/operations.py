"""Operator commands: run the web server or a worker, check, back up, restore and set quotas."""

import os
import re
from dataclasses import asdict
from typing import Annotated

import typer

from repository.cli import output
from repository.cli.data_folder import DataDir, existing_installation, open_installation
from repository.cli.output import AsJson, counted, say, show

BackupLocation = Annotated[
    str, typer.Argument(metavar="PLACE", help="A folder, or s3://BUCKET/PREFIX.")
]


def web(
    bind: Annotated[str, typer.Option(metavar="HOST:PORT")] = "127.0.0.1:8000",
    processes: Annotated[int, typer.Option(min=1, help="Processes, each with 8 threads.")] = 2,
    data_dir: DataDir = None,
) -> None:
    """Run only the web server, with no worker."""
    from ingest.errors import InputError
    from repository.environment import in_production
    from repository.installation import Installation
    from repository.operations.processes import run_web

    if not (found := re.fullmatch(r"(.+):(\d{1,5})", bind)):
        raise InputError(f"--bind is {bind!r}. Write it as 127.0.0.1:8000.")
    if not in_production():
        if found[1] not in ("127.0.0.1", "localhost", "[::1]"):
            raise InputError("Other machines are served only with EARSHARE_MODE=production.")
        os.environ.setdefault("EARSHARE_SITE_URL", f"http://{bind}")
    run_web(Installation.locate(data_dir), bind, processes)


def worker(
    queues: Annotated[str, typer.Option(help="Queues to serve.")] = "ingest,release,analytics",
    threads: Annotated[int, typer.Option(min=1, help="Jobs that it runs at once.")] = 3,
    data_dir: DataDir = None,
) -> None:
    """Run only a worker, with no web server."""
    from ingest.errors import InputError
    from repository.installation import Installation
    from repository.jobs.queues import QUEUES
    from repository.operations.processes import run_worker

    chosen = list(dict.fromkeys(queues.replace(",", " ").split()))
    if not chosen or not set(chosen) <= set(QUEUES):
        raise InputError(f"--queues is {queues!r}. Name one or more of: {', '.join(QUEUES)}.")
    run_worker(Installation.locate(data_dir), chosen, threads)


def doctor(
    data_dir: DataDir = None,
    as_json: AsJson = False,
    backup: Annotated[
        str | None,
        typer.Option(metavar="PLACE", help="Also check that a withdrawal can reach this backup."),
    ] = None,
) -> None:
    """Check that the sandbox, the keys and each service work."""
    from repository.operations.startup import load_django

    load_django(existing_installation(data_dir), new_key=False)
    from repository.operations.doctor import Health, run_checks

    findings = list(run_checks(backup))
    if as_json:
        output.show_json({"checks": list(map(asdict, findings))})
    else:
        output.show_table(
            ("Check", "Result", ""), ((f.check, f.health, f.detail) for f in findings)
        )
    if any(finding.health is Health.FAILED for finding in findings):
        raise typer.Exit(output.FAILED)


def verify(
    expect: Annotated[
        str, typer.Option(metavar="HEAD", help="The audit log's head from an earlier run.")
    ] = "",
    repair_from: Annotated[
        str | None, typer.Option(metavar="PLACE", help="A backup to repair objects from.")
    ] = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Read back every object, key and audit event, and report any that is damaged."""
    open_installation(data_dir, create=False)
    from repository.operations import integrity_check
    from repository.operations.backup import Backup

    source = Backup.at(repair_from) if repair_from else None
    if source:
        source.require_manifest()
    with output.progress_bars() as progress:
        found = integrity_check.verify(
            expect.strip().lower(), source.vault if source else None, progress
        )
    for line in (*(f"Repaired {name}." for name in found.repaired), *found.problems):
        say(line)
    if as_json:
        output.show_json(asdict(found))
    elif not found.problems:
        checked = f"{counted(found.objects, 'object')} and {counted(found.events, 'event')}"
        show(f"All is intact: {checked}. Head: {found.head}")
    if found.problems:
        raise typer.Exit(output.FAILED)


def rotate_key(data_dir: DataDir = None, as_json: AsJson = False) -> None:
    """Replace the master key. If it is interrupted, run it again."""
    installation = open_installation(data_dir, create=False)
    from django.conf import settings

    from repository.operations import key_rotation
    from repository.operations.startup import lock_data_folder, task_lock

    # Otherwise other machines, or another installation, may use the key as well.
    owns_key = "sqlite" in settings.DATABASES["default"]["ENGINE"] and not installation.key_is_given
    with task_lock(installation, "back-up"), output.progress_bars() as progress:
        if owns_key:
            with lock_data_folder(installation, alone=True):
                count = key_rotation.rotate_key_file(progress)
            say(f"{installation.master_key_file} has the new key. Keep a copy of it elsewhere.")
        else:
            count = key_rotation.rewrap(progress)
            say("Only the first key is in use. Remove the others everywhere, and restart.")
    say("Earlier backups need the old key, so make a new one now.")
    if as_json:
        output.show_json({"keys": count})
    else:
        show(f"{counted(count, 'key')} rewrapped.")


def backup(place: BackupLocation, data_dir: DataDir = None, as_json: AsJson = False) -> None:
    """Make a backup, or bring one up to date. The server may be running."""
    open_installation(data_dir, create=False)
    from repository.operations.backup import Backup, back_up

    warnings: list[str] = []
    with output.progress_bars() as progress:
        manifest = back_up(Backup.at(place), progress, warnings.append)
    for warning in warnings:
        say(warning)
    if as_json:
        result = {"objects": manifest.objects, "damaged": manifest.damaged}
        output.show_json(result | {"warnings": warnings})
    else:
        show(f"Backed up the database and {counted(manifest.objects, 'object')}, and no key.")
    _fail_if_damaged(manifest.damaged, "is damaged, and was left out")


def restore(
    place: BackupLocation,
    register: Annotated[
        str | None, typer.Option(metavar="PLACE", help="The register's location, if it moved.")
    ] = None,
    without_register: Annotated[
        bool,
        typer.Option(
            "--without-register", help="If it is lost: take all studies down, spend all budgets."
        ),
    ] = False,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Restore a backup into an empty database, and replay later withdrawals and charges."""
    from repository.installation import Installation
    from repository.operations.startup import load_django, lock_data_folder

    load_django(installation := Installation.locate(data_dir), new_key=False)
    from repository.operations.backup import Backup
    from repository.operations.restore import restore_backup

    with lock_data_folder(installation, alone=True), output.progress_bars() as progress:
        done = restore_backup(
            Backup.at(place), register, without_register=without_register, progress=progress
        )
    if as_json:
        output.show_json(asdict(done))
    else:
        since = {
            "withdrawal": done.withdrawals,
            "narrowed consent": done.narrowings,
            "charge": done.charges,
        }
        replayed = ", ".join(counted(count, noun) for noun, count in since.items())
        show(f"Restored the backup of {done.made_at[:16]} UTC. Replayed since then: {replayed}.")
    _fail_if_damaged(done.damaged, "is damaged or missing in the backup")


def _fail_if_damaged(names: list[str], what: str) -> None:
    for name in names:
        say(f"Object {name} {what}. `earshare verify` says whose it is.")
    if names:
        raise typer.Exit(output.FAILED)


def quota(
    name: str,
    size: Annotated[str | None, typer.Argument(help="As in 500GB, or default.")] = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Show or set how much an account may store."""
    open_installation(data_dir, create=False)
    from repository.accounts import services
    from repository.environment import size_in_bytes
    from repository.uploads.quotas import quota_of, uploaded_bytes

    user = services.find_user(name)
    if size is not None:
        services.set_quota(user, None if size == "default" else size_in_bytes("The size", size))
    if as_json:
        output.show_json({"quota_bytes": quota_of(user), "uploaded_bytes": uploaded_bytes(user)})
    else:
        show(f"{name} has uploaded {uploaded_bytes(user):,} of {quota_of(user):,} bytes.")


def verify_audit(
    expect: Annotated[
        str, typer.Option(metavar="HEAD", help="An earlier run's head, kept elsewhere.")
    ] = "",
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Check that no audit event was changed or removed."""
    open_installation(data_dir, create=False)
    from repository.audit.hash_chain import verify

    found = verify(expect.strip().lower())
    if as_json:
        output.show_json({"events": found.events, "head": found.head})
    else:
        show(
            f"The audit log is intact: {output.counted(found.events, 'event')}. Head: {found.head}"
        )
