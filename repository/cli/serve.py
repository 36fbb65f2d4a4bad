"""`earshare serve`: runs the web server and a worker together on this computer."""

from typing import Annotated

import typer

from repository.cli import output
from repository.cli.data_folder import DataDir
from repository.cli.output import show


def serve(
    demo: Annotated[bool, typer.Option("--demo", help="Add simulated studies and logins.")] = False,
    data_dir: DataDir = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
) -> None:
    """Run the web server and a worker on this computer, until Ctrl-C."""
    from ingest.errors import InputError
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
