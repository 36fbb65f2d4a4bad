"""Operator commands: `serve`, `adduser`, `password` and `verify-audit`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from repository.cli import output
from repository.cli.output import AsJson, show

if TYPE_CHECKING:
    from repository.installation import Installation

DataDir = Annotated[
    Path | None,
    typer.Option(help="The data folder. [default: EARSHARE_DATA_DIR, or ./earshare-data]"),
]


class AccountTier(StrEnum):
    MEMBER = "member"
    VERIFIED = "verified"


def existing_installation(data_dir: Path | None) -> "Installation":
    from ingest.problems import InputError
    from repository.installation import Installation

    if not (installation := Installation.locate(data_dir)).exists:
        raise InputError(f"{installation.root} is not a data folder. Name it with --data-dir.")
    return installation


def open_installation(data_dir: Path | None, *, create: bool) -> "Installation":
    from repository.installation import Installation
    from repository.operations.startup import start_django

    installation = Installation.locate(data_dir) if create else existing_installation(data_dir)
    if not installation.exists:
        output.say(f"Starting a new data folder, {installation.root}. --data-dir names another.")
    start_django(installation)
    return installation


def serve(
    demo: Annotated[bool, typer.Option("--demo", help="Add simulated studies and logins.")] = False,
    data_dir: DataDir = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
) -> None:
    """Run the web server and a worker on this computer, until Ctrl-C."""
    from ingest.problems import InputError
    from repository.environment import in_production
    from repository.installation import Installation
    from repository.operations.supervisor import supervise

    if demo and in_production():
        raise InputError("Production mode has no demo. Leave out --demo.")

    def ready(url: str) -> None:
        if demo:
            from repository.operations.demo import load_demo

            output.say("Loading simulated studies…")
            logins = load_demo(url)
            rows = ((each.role, each.name, each.password, each.token) for each in logins)
            output.show_table(("Role", "Name", "Password", "API token"), rows)

    def announce(url: str) -> None:
        show(f"EarShare is at {url}  (Ctrl-C stops it)")

    supervise(Installation.locate(data_dir), port, ready, announce)


def adduser(
    name: str,
    tier: AccountTier = AccountTier.MEMBER,
    moderator: Annotated[bool, typer.Option("--moderator")] = False,
    affiliation: str = "",
    country: Annotated[str, typer.Option(help="The institution's country, as in DE.")] = "",
    email: Annotated[str, typer.Option(help="Where notices are mailed.")] = "",
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Create an account and print its API token. The terms of use count as accepted."""
    open_installation(data_dir, create=True)
    from repository.accounts import services

    user = services.add_user(name, tier.value, moderator, affiliation, country, email)
    token = services.create_token(user)
    if as_json:
        output.show_json({"token": token})
    else:
        show(f"Password: {services.reset_password(user)}\nAPI token: {token}")


def password(
    name: str,
    remove_2fa: Annotated[
        bool, typer.Option("--remove-2fa", help="Also turn off two-factor sign-in.")
    ] = False,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Give an account a new password for the website, and print it."""
    open_installation(data_dir, create=False)
    from repository.accounts import services

    new = services.reset_password(user := services.find_user(name))
    if remove_2fa:
        services.remove_second_factor(user)
    if as_json:
        output.show_json({"password": new})
    else:
        show(f"Password: {new}")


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
