"""Requests more access to a study, through proposals and agreements."""

from dataclasses import dataclass
from typing import Any

from collectors.connection import Connection


@dataclass(frozen=True)
class Agreement:
    id: str
    title: str
    text: str
    digest: str


def own_access(connection: Connection, slug: str) -> dict[str, Any]:
    """Fetch the caller's access, as in the API's `OwnAccess` schema, with their `proposals`."""
    found = dict(connection.json("GET", f"studies/{slug}/access/"))
    return found | {"proposals": connection.json("GET", f"studies/{slug}/proposals/")}


def agreements(connection: Connection, slug: str) -> list[Agreement]:
    found = connection.json("GET", f"studies/{slug}/access/")["agreements"]
    return [Agreement(a["id"], a["title"], a["text"], a["digest"]) for a in found]


def accept_agreement(connection: Connection, slug: str, agreement: Agreement) -> None:
    """Accept an agreement. This fails if its text has changed since it was fetched."""
    accepted = {"id": agreement.id, "digest": agreement.digest}
    connection.json("POST", f"studies/{slug}/agreements/", accepted)


def propose(connection: Connection, slug: str, purpose: str) -> None:
    connection.json("POST", f"studies/{slug}/proposals/", {"purpose": purpose})
