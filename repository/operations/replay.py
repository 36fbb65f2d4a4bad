"""Replays the register (`vault.replay_log`) onto a restored database. It can be run again."""

from dataclasses import dataclass
from datetime import UTC, datetime

from django.core.files.storage import Storage
from django.db import transaction
from django.utils import timezone

from repository.access.version_terms import replay_terms
from repository.audit.services import Action, record
from repository.catalogue.facets import index_study, index_versions
from repository.checkouts.receipts import replay_receipts
from repository.jobs.models import Job
from repository.jobs.services import JobKind
from repository.participants.consent import record_changes, record_inherited_consent
from repository.participants.lost_people import holder_of, keep_lost_fingerprints, restore_people
from repository.queries.ledger import replay_charge
from repository.studies.models import Fingerprint, Participant, Person
from repository.uploads.fingerprints import DIGEST_LENGTH, keep_fingerprints, with_digests
from repository.vault import objects
from repository.vault.replay_log import Entry, EntryType, entries
from repository.workflows.withdraw import remove_from_drafts, withdraw

_SOURCE = "a change made after the backup that the server was restored from"


@dataclass(frozen=True)
class Replayed:
    withdrawals: int
    narrowings: int
    charges: int


def replay(source: Storage) -> Replayed:
    # It may have been published and tightened since, and publishing it again would undo that.
    Job.objects.filter(kind=JobKind.PUBLISH_WHEN_READ).delete()
    lost = restore_people(entries(source, EntryType.PEOPLE))
    charges = sum(replay_charge(each, lost.by_study) for each in entries(source, EntryType.CHARGE))
    for entry in entries(source, EntryType.TERMS):
        with transaction.atomic():
            if study := replay_terms(entry):
                record_inherited_consent(study, _SOURCE)
                index_versions(study)
    narrowings = sum(map(_replay_narrowing, entries(source, EntryType.NARROWING)))
    for entry in entries(source, EntryType.RECEIPT):  # first, so that a withdrawal tells them all
        replay_receipts(entry, lost.by_participant)
    withdrawals = sum(map(_replay_withdrawal, list(entries(source, EntryType.WITHDRAWAL))))
    objects.sweep()
    return Replayed(withdrawals, narrowings, charges)


def _participants(entry: Entry) -> list[Participant]:
    """Return those of the entry's participants whom the backup has. Release 0.1.0 named one."""
    rows = Participant.objects.select_related("key", "person", "study__key", "study__owner")
    return list(rows.filter(pk__in=entry.get("participants", [entry["id"]])))


@transaction.atomic
def _replay_narrowing(entry: Entry) -> bool:
    at = datetime.fromisoformat(entry["at"]) if "at" in entry else datetime.min.replace(tzinfo=UTC)
    everywhere, found = entry.get("everywhere", True), _participants(entry)
    limited = [each.aggregate_only for each in found]
    for each in found:
        if person := Person.objects.filter(participants=each).first():
            person.narrow(None if everywhere else each.study.series, at)
        else:
            each.set_details(each.name, each.attributes, True, each.same_as)
            each.save(update_fields=["sealed_details"])
    people = Person.objects.filter(participants__in=found)
    if digests := entry.get("fingerprints"):
        person = people.first() or holder_of(digests) or Person.objects.create()
        person.narrow(None, at)
        keep_lost_fingerprints(person, digests)
    for study in record_changes(Participant.objects.filter(person__in=people), _SOURCE):
        index_study(study)
        record(None, Action.CONSENT_NARROWED, study.slug)
    return limited != [each.aggregate_only for each in _participants(entry)]


def _replay_withdrawal(entry: Entry) -> bool:
    digests, found = [digest[:DIGEST_LENGTH] for digest in entry["barred"]], _participants(entry)
    for each in found:
        if Participant.objects.filter(pk=each.pk).exists():
            withdraw(each, None)
    known = Fingerprint.objects.filter(person__withdrawn_at__isnull=False)
    if lost := set(digests) - {each.digest for each in with_digests(known, digests)}:
        with transaction.atomic():
            person = Person.objects.create(withdrawn_at=timezone.now())
            keep_fingerprints(person, lost)
        remove_from_drafts(person)
    return bool(found)
