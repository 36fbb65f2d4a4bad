"""`earshare login`: checks and saves a server's address and a token."""

import os
import sys
from contextlib import closing
from typing import Annotated

import typer

from repository.cli.output import say


def login(
    url: Annotated[
        str | None, typer.Argument(help="The server's address. By default, the one in use.")
    ] = None,
    forget: Annotated[bool, typer.Option("--forget", help="Remove the saved login.")] = False,
) -> None:
    """Save a server's address and your token, which is asked for or read from standard input."""
    from collectors import credentials
    from collectors.connection import Connection, Rejected

    if forget:
        if url:
            raise Rejected("Only one login is saved, so --forget takes no address. Leave it out.")
        if credentials.forget_credentials():
            say(f"Removed {credentials.credentials_file()}.")
            say("The token itself works until you revoke it on your account page.")
        else:
            say("No login is saved.")
        return
    with closing(Connection(url or _ask_url())) as checked:  # check it before asking for a token
        url = checked.url
    token = _ask_token(url)
    name = _account_name(url, token)
    path = credentials.save_credentials(credentials.Credentials(url, token))
    say(f"Signed in to {url} as {name}. Saved in {path}.")
    for variable, saved in (("EARSHARE_URL", url), ("EARSHARE_TOKEN", token)):
        if os.environ.get(variable, "").strip().rstrip("/") not in ("", saved):
            say(f"Warning: {variable} is set, and comes before the saved login. Unset it.")


def _ask_url() -> str:
    from collectors.connection import Rejected
    from collectors.credentials import configured_url

    if not sys.stdin.isatty():  # standard input holds the token
        return configured_url()
    try:
        default = configured_url()
    except Rejected:  # signing in again is how a broken credentials file is fixed
        default = None
    return str(typer.prompt("Server", default=default, err=True)).strip()


def _ask_token(url: str) -> str:
    from collectors.connection import Rejected

    if sys.stdin.isatty():
        say(f"Make a token on your account page at {url}.")
        typed = typer.prompt("Token", default="", show_default=False, hide_input=True, err=True)
    else:
        typed = sys.stdin.readline()
    if not (token := str(typed).strip()):
        raise Rejected("No token was given, so nothing was saved. Make one on your account page.")
    return token


def _account_name(url: str, token: str) -> str:
    from collectors.connection import ClientError, Connection, Refused

    try:
        with closing(Connection(url, token)) as connection:
            return str(connection.json("GET", "me/")["username"])
    except Refused as error:
        raise Refused(
            f"{url} does not accept this token, so nothing was saved. "
            "Copy it again, or make a new one on your account page.",
            error.status,
        ) from None
    except (KeyError, TypeError):
        raise ClientError(f"{url} does not answer as EarShare does. Check it.") from None
