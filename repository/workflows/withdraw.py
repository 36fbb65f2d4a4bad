"""Withdraw a person: destroy their keys, and with them everything derived from their files."""

import uuid
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from django.db import IntegrityError, transaction
from django.db.models import Q
from django.urls import reverse
from django.utils import timezone

from repository.access.held_data import store_held
from repository.access.participant_names import ParticipantNames
from repository.access.policy import Policy
from repository.access.study_contents import StudyContents
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import index_study
from repository.checkouts.expiry import end_checkouts
from repository.checkouts.pseudonyms import episode_pseudonym, participant_pseudonym
from repository.errors import Conflict, NotFound
from repository.jobs.services import JobKind, enqueue
from repository.notices.services import notify, notify_owners
from repository.participants.consent import lock_person
from repository.participants.recognition import recognize
from repository.queries.measure_cache import invalidate_cache
from repository.queries.services import destroy_exact_answers, forget_results
from repository.studies.models import Episode, Fingerprint, Participant, Person, Study
from repository.studies.services import lock_study
from repository.uploads import participant_removal
from repository.uploads.fingerprints import (
    fingerprints_of,
    keep_fingerprints,
)
from repository.uploads.folder_import import block_publishing, remove_file_names
from repository.vault import objects, replay_log
from repository.vault.keys import flush_destroyed_keys, seal
from repository.vault.models import Key

_MAX_TRIES = 5


def withdraw(participant: Participant, by: User | None) -> None:
    """Withdraw a person from all the contributor's studies. `by` is whoever acts for them."""
    person, own = _mark_withdrawn(participant), participant.study
    published = list(person.participants.select_related("key", "study__key", "study__owner"))
    copies = [*_in_drafts(person), *published]
    for study in {each.study.series: each.study for each in published}.values():
        ParticipantNames(study).bar_texts_naming((each.name, each.attributes) for each in copies)
    # Their own link goes last, so that after a crash it is still there to finish with.
    _remove_all((each for each in copies if each.pk != participant.pk), by)
    others = Study.objects.exclude(pk__in=[own.pk, *(each.study_id for each in copies)])
    for series, name in {(each.study.series, each.name) for each in copies}:
        for study in others.filter(series=series):
            # A version without their recordings may still have their row in a table.
            if not any(each.name == name for each in study.participants.select_related("key")):
                _remove(study, name, None, by)
    _remove(own, participant.name, participant, by)
    remove_from_drafts(person, by)  # a new version may have copied them meanwhile
    _hold_back_refiled(person)


def remove_from_drafts(withdrawn: Person, by: User | None = None) -> None:
    _remove_all(_in_drafts(withdrawn), by)
    flush_destroyed_keys()


@transaction.atomic
def _mark_withdrawn(participant: Participant) -> Person:
    """Close every route to the person's data at once, and keep what will recognize it again."""
    if not participant.study.published_at:  # only when a restore has made it a draft again
        person = Person.objects.create(withdrawn_at=timezone.now())
        Participant.objects.filter(pk=participant.pk).update(person=person)
    person = lock_person(participant)
    digests = fingerprints_of(person)
    replay_log.append(
        replay_log.EntryType.WITHDRAWAL,
        uuid.uuid4(),
        participants=list(map(str, person.participants.values_list("pk", flat=True))),
        barred=digests,
    )
    keep_fingerprints(person, digests)
    Person.objects.filter(pk=person.pk, withdrawn_at=None).update(withdrawn_at=timezone.now())
    return person


def _in_drafts(person: Person) -> list[Participant]:
    same = Fingerprint.objects.filter(digest__in=person.fingerprints.values("digest"))
    drafts = Study.objects.filter(
        Q(series__in=person.participants.values("study__series"))
        | Q(pk__in=same.exclude(episode=None).values("episode__participant__study")),
        published_at=None,
    )
    return [each for draft in drafts for each in recognize(draft).copies_of(person.pk)]


def _remove_all(participants: Iterable[Participant], by: User | None) -> None:
    for each in participants:
        with suppress(NotFound):
            _remove(each.study, each.name, each, by)


def purge(study_id: str) -> None:
    """Delete the objects whose keys were destroyed, so that they leave the disk without delay."""
    objects.sweep()
    if not flush_destroyed_keys():
        raise Conflict("The database is busy.")


def _remove(study: Study, name: str, participant: Participant | None, by: User | None) -> None:
    """Remove a person from one version: their rows in shared tables, and any data of their own."""
    for _ in range(_MAX_TRIES):
        # Tables that several people share are rewritten first, since that needs the sandbox.
        with (
            suppress(IntegrityError),  # a worker stored something of theirs at the last moment
            participant_removal.rewritten_without(study, name, participant) as rewrite,
            transaction.atomic(),
        ):
            study = lock_study(study)
            if participant and not study.participants.filter(pk=participant.pk).exists():
                raise NotFound("The participant has already withdrawn.")
            if rewrite.is_current():
                lost = rewrite.apply()
                if participant:
                    _destroy(study, participant, by)
                    _notify_contributor(study, lost)
                if not study.published_at:
                    _reopen_draft(study, lost)
                return
    raise Conflict("Others are withdrawing at this moment. Try again.")


def _reopen_draft(draft: Study, lost_tables: int) -> None:
    """Require a new ingest before publishing, since the draft's known problems were erased."""
    Study.objects.filter(pk=draft.pk, stage=Study.Stage.PLANNED).update(stage=Study.Stage.CHANGED)
    if lost_tables:
        block_publishing(
            draft,
            "Someone withdrew, and a table that could not be rewritten without them was destroyed. "
            "Add participants.csv and truth.csv again, with each remaining person's consent.",
        )


def _destroy(study: Study, participant: Participant, by: User | None) -> None:
    """Notify recipients, destroy the participant's key, and update what was derived from them."""
    _notify_recipients(study, participant)
    record(by, Action.WITHDRAWN, study.slug, participant=str(participant.pk))
    study.withdrawals.create(sealed_name=seal(study.key, "withdrawal", participant.name))
    end_checkouts(study, "a participant withdrew")
    destroy_exact_answers(study)
    invalidate_cache(study)
    Key.objects.filter(pk=participant.key_id).delete()

    contents = StudyContents.of(study)
    read = Episode.objects.filter(participant__study=study, recording__isnull=False)
    study.participant_count = read.values("participant").distinct().count()
    study.sensors, study.sealed_problems = sorted(contents.kinds), None  # its warnings name people
    study.has_attributes = contents.has_attributes
    study.save(update_fields=["participant_count", "sensors", "has_attributes", "sealed_problems"])
    store_held(Policy.of(study), contents)
    remove_file_names(study)
    index_study(study)
    enqueue(JobKind.PURGE, study.pk)


def _notify_recipients(study: Study, participant: Participant) -> None:
    queries = defaultdict(set)
    receipts = participant.receipts.exclude(user__in=study.owners).select_related("user")
    for receipt in receipts:
        queries[receipt.user].add(receipt.query)
    for recipient, own in queries.items():
        body = (
            f"The participant whom you know as {participant_pseudonym(recipient, participant)} has "
            f"withdrawn from {study.slug}. Under the terms that you accepted, delete every file "
            "and table row with that name, and what you derived from them."
            if None in own
            else f"A participant has withdrawn from {study.slug}."
        )
        if answers := sorted(map(str, own - {None})):
            body += (
                " Their data went into the exact answers to these queries of yours, so delete "
                f"those, and ask again: {', '.join(answers)}."
            )
        _ask_to_delete(recipient, study, body)


def _ask_to_delete(recipient: User, study: Study, body: str) -> None:
    subject = f"Delete a participant's data: {study.title}"
    notify(recipient, subject, body, reverse("study", args=[study.slug]))


def _notify_contributor(study: Study, lost_tables: int) -> None:
    body = (
        "A participant has withdrawn, and their data is destroyed. The participants page names "
        "them until you confirm that you have deleted your own copy."
    )
    if lost_tables:
        body += " A table that they shared with others could not be read, and was destroyed whole."
    page = reverse("participants", args=[study.slug])
    notify_owners(study, f"A participant has withdrawn: {study.title}", body, page)


def _hold_back_refiled(withdrawn: Person) -> None:
    """Deal with the person's recordings that are filed under someone else, and so remain."""
    holders = Participant.objects.filter(episodes__shared__person=withdrawn).distinct()
    for holder in holders.select_related("key", "study"):
        forget_results(holder)
        study, episodes = (
            holder.study,
            list(holder.episodes.filter(shared__person=withdrawn).distinct()),
        )
        recipients = User.objects.filter(receipts__participant=holder).distinct()
        for recipient in recipients.exclude(pk__in=[owner.pk for owner in study.owners]):
            names = ", ".join(episode_pseudonym(recipient, each) for each in episodes)
            body = (
                f"Someone has withdrawn whose recordings {study.slug} has as the episodes {names}. "
                "Delete those if you have them, and what you derived from them."
            )
            _ask_to_delete(recipient, study, body)
        body = (
            f"Withdrawn recordings are also in {study.slug}, filed under someone else. Nobody but "
            "you gets them now. If that participant is the same person, withdraw them too."
        )
        page = reverse("participant", args=[holder.pk])
        notify_owners(study, f"A withdrawal is not complete: {study.title}", body, page)
