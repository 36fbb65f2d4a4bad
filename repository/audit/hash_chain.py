"""The audit log's hash chain. It is keyed, so database access is not enough to rebuild it."""

import json
from dataclasses import dataclass
from datetime import UTC

from django.db import transaction

from repository.audit.models import Event, Head
from repository.errors import ServiceError
from repository.vault.master_key import keyed_digest


class BrokenChain(ServiceError):
    code = "damaged"


@dataclass(frozen=True)
class ChainStatus:
    events: int
    head: str


def event_digest(previous: str, event: Event) -> str:
    at = event.at.astimezone(UTC).isoformat()
    content = [previous, at, event.actor, event.action, event.study, event.details]
    return keyed_digest("audit events", json.dumps(content, sort_keys=True))


def sign_head(digest: str) -> str:
    return keyed_digest("audit head", digest)


@transaction.atomic
def append(event: Event) -> None:
    head, _ = Head.objects.select_for_update().get_or_create(pk=1)
    # Never re-sign a head that was tampered with: the chain breaks permanently at this event.
    previous = head.digest if not head.digest or head.seal == sign_head(head.digest) else "broken"
    head.digest = event.digest = event_digest(previous, event)
    head.seal = sign_head(head.digest)
    event.save(force_insert=True)
    head.save()


def verify(expected: str = "") -> ChainStatus:
    """Check the whole chain, and raise `BrokenChain` if it was altered.

    `expected` is a head noted earlier. Without it, a rollback of the whole log goes unnoticed.
    """
    has_events = Event.objects.exists()  # in this order, so that the server may go on writing
    head = Head.objects.first() or Head()
    missing = {head.digest, expected} - {""}
    previous, count = "", 0
    for event in Event.objects.order_by("pk").iterator():
        if event.digest != event_digest(previous, event):
            raise BrokenChain(
                f"The audit log breaks at event {event.pk}: it was changed, or an event before "
                "it was removed. Compare the log with a backup."
            )
        previous, count = event.digest, count + 1
        missing.discard(previous)
    if expected in missing:
        raise BrokenChain("The audit log lacks the expected head. It was cut short or replaced.")
    if missing or ((has_events or head.digest) and head.seal != sign_head(head.digest)):
        raise BrokenChain("The audit log's newest events were removed. Compare it with a backup.")
    return ChainStatus(count, previous)
