"""Reads a study's consent text, records it as signed, and declares new consent."""

from collections.abc import Iterable

from collectors.connection import Connection


def get_consent_text(connection: Connection, slug: str) -> str:
    return str(connection.json("GET", f"studies/{slug}/consent-text/")["text"])


def record_signed_consent(connection: Connection, slug: str) -> None:
    """Record that people signed a published study's present consent text. Its limits then bind."""
    connection.request("POST", f"studies/{slug}/signed-consent/")


def declare_new_text(connection: Connection, slug: str) -> None:
    """Declare that every participant has agreed to a new text, which ends the old limits."""
    connection.request("DELETE", f"studies/{slug}/signed-consent/")


def declare_new_consent(
    connection: Connection, slug: str, participants: Iterable[str] = (), *, everyone: bool = False
) -> list[str]:
    """Declare that you hold these people's new consent to share. Return who stays limited."""
    declared = {"participants": list(participants), "everyone": everyone}
    return list(connection.json("POST", f"studies/{slug}/new-consent/", declared)["aggregate_only"])
