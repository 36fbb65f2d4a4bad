"""The server connection and the study argument that the client commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from collectors.connection import Connection

Slugs = Annotated[list[str], typer.Argument(metavar="SLUG...", help="Names from the catalogue.")]


def connect() -> "Connection":
    from collectors.connection import Connection
    from collectors.credentials import load_credentials

    credentials = load_credentials()
    return Connection(credentials.url, credentials.token)
