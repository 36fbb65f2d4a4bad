"""`earshare adduser` and `earshare password`: the operator's commands for accounts."""

from enum import StrEnum
from typing import Annotated

import typer

from repository.cli import output
from repository.cli.data_folder import DataDir, open_installation
from repository.cli.output import AsJson, show


class AccountTier(StrEnum):
    MEMBER = "member"
    VERIFIED = "verified"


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
