"""Records who has received whose data, whatever the route."""

import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import NamedTuple

from django.db.models import Q
from django.utils import timezone

from policies.release import Release, effective_level
from repository.access.models import Holding
from repository.accounts.models import User
from repository.checkouts.models import Checkout, Receipt
from repository.studies.models import Participant, Person, Study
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


def replay_receipts(entry: replay_log.Entry, lost_people: Mapping[str, Person]) -> None:
    """Put back receipts after a restore. If their study is lost, they go to the person."""
    if not (user := User.objects.filter(username=entry["user"]).first()):
        return
    for pk, got in entry["received"]:
        participant = Participant.objects.filter(pk=pk).exclude(person=None).first()
        if not (person := participant.person if participant else lost_people.get(pk)):
            continue
        participant = participant or person.participants.order_by("study__published_at").first()
        own = user.receipts.filter(Q(participant=participant) if participant else Q(person=person))
        for data_type, level in set(map(tuple, got)) - set(own.values_list("data_type", "level")):
            user.receipts.create(
                participant=participant,
                person=None if participant else person,
                data_type=data_type,
                level=level,
                created_at=datetime.fromisoformat(entry["at"]),
            )
            if participant:
                grant_types(user, participant.study, [data_type])


def adopt_lost_receipts(study: Study) -> None:
    """Move to a study's participants the receipts that have waited for them since a restore."""
    for receipt in Receipt.objects.filter(person__participants__study=study):
        receipt.participant, receipt.person = study.participants.get(person=receipt.person), None
        receipt.save()
        grant_types(receipt.user, study, [receipt.data_type])


def _log(user: User, received: list[Received]) -> None:
    got = defaultdict(list)
    for each in received:
        got[str(each.participant)].append([each.data_type, each.level])
    details = {"user": user.username, "at": timezone.now().isoformat()}
    replay_log.append(
        replay_log.EntryType.RECEIPT, uuid.uuid4(), received=list(got.items()), **details
    )
