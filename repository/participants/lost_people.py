"""Logs who is in each published study, so that a restore which loses the study keeps its people.

They have no participant then. Their fingerprints, spending and receipts wait on their `Person`,
until their recordings are uploaded again.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from django.db import transaction

from repository.studies.models import Fingerprint, Participant, Person, Study
from repository.uploads.fingerprints import keep_fingerprints, own_fingerprints, with_digests
from repository.vault import replay_log


@dataclass(frozen=True)
class LostPeople:
    by_participant: dict[str, Person] = field(default_factory=dict)
    by_study: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))  # by slug


def log_people(study: Study) -> None:
    copies: dict[int | None, list[str]] = defaultdict(list)
    people = Person.objects.filter(participants__study=study).values("pk")
    for person, pk in Participant.objects.filter(person__in=people).values_list("person", "pk"):
        copies[person].append(str(pk))
    replay_log.append(
        replay_log.EntryType.PEOPLE,
        study.key_id,
        study=study.slug,
        at=str(study.published_at),
        people=[
            [str(each.pk), copies[each.person_id], sorted(own_fingerprints(each))]
            for each in study.participants.all()
        ],
    )


@transaction.atomic
def restore_people(entries: Iterable[replay_log.Entry]) -> LostPeople:
    """Find or make the person of each participant whose study the backup has not published."""
    present = set(Study.objects.exclude(published_at=None).values_list("slug", flat=True))
    lost = LostPeople()
    for entry in sorted((e for e in entries if e["study"] not in present), key=lambda e: e["at"]):
        for pk, copies, digests in entry["people"]:
            person = (
                Person.objects.filter(participants__in=copies).first()
                or next(filter(None, map(lost.by_participant.get, copies)), None)
                or holder_of(digests)
                or Person.objects.create()
            )
            keep_lost_fingerprints(person, digests)
            lost.by_participant[pk] = person
            lost.by_study[entry["study"]].add(person.pk)
    return lost


def keep_lost_fingerprints(person: Person, digests: Iterable[str]) -> None:
    held = Fingerprint.objects.filter(episode__participant__person=person)
    keep_fingerprints(person, set(digests) - set(held.values_list("digest", flat=True)))


def holder_of(digests: Iterable[str]) -> Person | None:
    """Return the person whom an earlier entry, or an earlier restore, gave these fingerprints."""
    rows = Fingerprint.objects.filter(person__isnull=False, person__withdrawn_at=None)
    return next((each.person for each in with_digests(rows, digests)), None)
