"""Records who has received whose data, whatever the route."""

import uuid
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from django.db.models import OuterRef, Subquery
from django.utils import timezone

from policies.release import Release, effective_level
from repository.access.models import Holding
from repository.accounts.models import User
from repository.checkouts.models import Checkout, Receipt
from repository.studies.models import Participant, Study
from repository.vault import replay_log

_BATCH = 500


class Received(NamedTuple):
    participant: uuid.UUID
    data_type: str
    level: str


def received_in(participant: uuid.UUID, release: Release) -> set[Received]:
    forms = release.forms.values()
    return {Received(participant, form.data_type, str(effective_level(form))) for form in forms}


def record_receipts(
    user: User,
    received: Iterable[Received],
    *,
    checkout: Checkout | None = None,
    query: uuid.UUID | None = None,
) -> None:
    """Record a release. The caller holds its studies' locks, so a withdrawal cannot miss it."""
    items = sorted(set(received))
    for start in range(0, len(items), _BATCH):
        batch = items[start : start + _BATCH]
        earlier = user.receipts.filter(participant__in={each.participant for each in batch})
        had = set(earlier.values_list(*Received._fields))
        if new := [each for each in batch if each not in had]:
            _log(user, new)
        rows = (
            Receipt(
                participant_id=who,
                data_type=what,
                level=level,
                user=user,
                checkout=checkout,
                query=query,
            )
            for who, what, level in batch
        )
        Receipt.objects.bulk_create(rows, ignore_conflicts=True)


def grant_types(user: User, study: Study, data_types: Iterable[str]) -> None:
    """Count the user as having these types, for rules that keep data types apart."""
    held = (Holding(study=study, user=user, data_type=each) for each in data_types)
    Holding.objects.bulk_create(held, ignore_conflicts=True)


def replay_receipts(entry: replay_log.Entry) -> None:
    """Put back receipts after a restore: on the person's first version, if theirs is lost."""
    if not (user := User.objects.filter(username=entry["user"]).first()):
        return
    for copies, got in entry["received"]:
        found = Participant.objects.in_bulk(copies)
        if participant := next(filter(None, (found.get(uuid.UUID(pk)) for pk in copies)), None):
            grant_types(user, participant.study, (data_type for data_type, _ in got))
            for data_type, level in got:
                same = {"user": user, "data_type": data_type}
                if not participant.receipts.filter(level=level, **same).exists():
                    at = datetime.fromisoformat(entry["at"])
                    participant.receipts.create(level=level, created_at=at, **same)


def _log(user: User, received: list[Received]) -> None:
    got = defaultdict(list)
    for each in received:
        got[each.participant].append([each.data_type, each.level])
    copies = Participant.objects.filter(person=OuterRef("person")).order_by("study__published_at")
    rows = Participant.objects.filter(pk__in=got).annotate(first=Subquery(copies.values("pk")[:1]))
    replay_log.append(
        replay_log.EntryType.RECEIPT,
        uuid.uuid4(),
        user=user.username,
        at=timezone.now().isoformat(),
        received=[
            [[str(pk), str(first or pk)], got[pk]] for pk, first in rows.values_list("pk", "first")
        ],
    )
