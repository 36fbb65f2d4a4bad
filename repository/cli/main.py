"""Puts the commands together, and turns errors into messages and exit statuses."""

import io
import sys
from typing import Annotated, TypeGuard

import typer

from repository.cli import (
    accounts,
    budget,
    checkout,
    local_files,
    login,
    operations,
    pipelines,
    policy,
    queries,
    scores,
    serve,
    studies,
    sync,
)
from repository.cli.output import BAD_INPUT, FAILED, REFUSED, say, show
from repository.cli.recording import commands as recording

app = typer.Typer(
    help="Share earable recordings without exposing the people recorded.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    recording.scan,
    recording.record,
    recording.recover,
    local_files.inspect,
    local_files.init,
    local_files.validate,
    sync.sync,
    pipelines.analyze,
    pipelines.train,
    pipelines.evaluate,
    login.login,
    studies.studies,
    studies.upload,
    studies.reread,
    studies.consent,
    studies.originals,
    policy.policy,
    policy.labels,
    checkout.access,
    checkout.checkout,
    queries.query,
    queries.submit,
    scores.score,
    scores.leaderboard,
    scores.summary,
    queries.cancel,
    budget.budget,
    serve.serve,
    accounts.adduser,
    accounts.password,
    operations.verify_audit,
    operations.web,
    operations.worker,
    operations.doctor,
    operations.verify,
    operations.rotate_key,
    operations.backup,
    operations.restore,
    operations.quota,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        show(f"earshare {version('earshare')}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show_version, help="Show the version.")


@app.callback()
def _global_options(version: Annotated[bool, _VERSION] = False) -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="earshare")
    except Exception as error:
        if (status := _exit_status(error)) is None:
            raise
        say(f"{error.filename}: {error.strerror}." if _names_a_file(error) else str(error))
        sys.exit(status)


def _names_a_file(error: Exception) -> TypeGuard[OSError]:
    return isinstance(error, OSError) and error.filename is not None


def _exit_status(error: Exception) -> int | None:
    from collectors import connection
    from ingest.errors import InputError
    from repository import errors

    if isinstance(error, connection.Refused | errors.Refused):
        return REFUSED
    if isinstance(error, InputError | connection.Rejected | errors.NotFound | errors.Conflict):
        return BAD_INPUT
    if isinstance(error, connection.ClientError | errors.ServiceError | OSError):
        return FAILED
    return None
