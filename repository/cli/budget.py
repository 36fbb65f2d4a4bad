"""The command for a study's privacy budget, and for requests for more of it."""

from typing import TYPE_CHECKING, Annotated

import typer

from ingest.plain_numbers import plain
from repository.cli import output
from repository.cli.connection import connect
from repository.cli.output import AsJson, say, show

if TYPE_CHECKING:
    from collectors.connection import Connection


def budget(
    slug: str,
    epsilon: Annotated[str | None, typer.Option(metavar="NUMBER", help="Set the budget.")] = None,
    allowance: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Set what each analyst may spend.")
    ] = None,
    analyst: Annotated[str | None, typer.Option(help="Apply --allowance to this analyst.")] = None,
    pool: Annotated[str | None, typer.Option(help="Join this participant pool.")] = None,
    approve_code: Annotated[bool | None, typer.Option(help="Approve each script first.")] = None,
    request: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Ask the contributor for this much more.")
    ] = None,
    reason: Annotated[str, typer.Option(help="What --request is for.")] = "",
    grant: Annotated[str, typer.Option(metavar="ANALYST", help="Grant their request.")] = "",
    decline: Annotated[str, typer.Option(metavar="ANALYST", help="Decline their request.")] = "",
    as_json: AsJson = False,
) -> None:
    """Show a study's privacy ledger, or ask for more. Its contributor can change the settings."""
    from ingest.errors import InputError
    from policies.privacy.guarantee import WHAT_EPSILON_IS

    if analyst and allowance is None:
        raise InputError("--analyst goes with --allowance. Add that.")
    if (request is None) == bool(reason):
        raise InputError("--request and --reason go together. Give both.")
    connection, route = connect(), f"studies/{slug}/budget/"
    if request is not None:
        connection.json("POST", f"{route}requests/", {"epsilon": request, "reason": reason})
        say("The contributor has been asked. You will get a notice.")
    if analyst:
        connection.json("POST", f"{route}allowances/", {"analyst": analyst, "epsilon": allowance})
    given = {"epsilon": epsilon, "pool": pool, "approve_code": approve_code}
    given["allowance"] = None if analyst else allowance
    if changes := {name: value for name, value in given.items() if value is not None}:
        connection.json("PATCH", route, changes)
    for name in filter(None, (grant, decline)):
        _answer(connection, route, name, grant=name == grant)
    found = connection.json("GET", route)
    if as_json:
        output.show_json(found)
        return
    say(WHAT_EPSILON_IS)
    spent, total, left = (_epsilon(found[k]) for k in ("spent", "epsilon", "remaining_epsilon"))
    show(f"ε {spent} of {total} is spent. You can spend {left}.")
    overrides = "".join(f", {name} {_epsilon(each)}" for name, each in found["allowances"].items())
    show(f"Allowance: {_epsilon(found['allowance'])}{overrides}. Pool: {found['pool'] or 'none'}.")
    for each in found.get("requests", ()):
        show(f"Waiting: {each['analyst']} asks for ε {_epsilon(each['epsilon'])} more.")
        show(f"  {each['reason']}")
    rows = [
        (c["created_at"][:16], c["analyst"], _epsilon(c["epsilon"]), c["question"])
        for c in found["charges"]
    ]
    if rows:
        output.show_table(("When (UTC)", "Analyst", "ε", "Question"), rows)


def _answer(connection: "Connection", route: str, analyst: str, *, grant: bool) -> None:
    from ingest.errors import InputError

    waiting = {each["analyst"]: each["id"] for each in connection.json("GET", route)["requests"]}
    if analyst not in waiting:
        raise InputError(f"No request of {analyst} is waiting. Check the name.")
    connection.request("POST", f"budget-requests/{waiting[analyst]}/answer/", json={"grant": grant})


def _epsilon(value: float) -> str:
    return plain(value, 12)
