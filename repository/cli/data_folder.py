"""The --data-dir option, and opening the installation that it names."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from repository.cli import output

if TYPE_CHECKING:
    from repository.installation import Installation

DataDir = Annotated[
    Path | None,
    typer.Option(help="The data folder. [default: EARSHARE_DATA_DIR, or ./earshare-data]"),
]


def existing_installation(data_dir: Path | None) -> "Installation":
    from ingest.errors import InputError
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
