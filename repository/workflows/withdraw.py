"""Withdraw a participant: destroy their key, and with it everything derived from their files."""

from contextlib import suppress

from django.db import IntegrityError, transaction
from django.urls import reverse

from repository.access.held_data import store_held
from repository.access.policy import Policy
from repository.access.study_contents import StudyContents
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import index_study
from repository.checkouts.expiry import end_checkouts
from repository.checkouts.pseudonyms import participant_pseudonym
from repository.errors import Conflict, NotFound
from repository.jobs.services import JobKind, enqueue
from repository.notices.services import notify, notify_owners
from repository.participants.version_matching import Identity
from repository.queries.measure_cache import invalidate_cache
from repository.queries.services import destroy_exact_answers
from repository.studies.models import Episode, Participant, Study
from repository.studies.services import lock_study, versions_of
from repository.uploads import participant_removal
from repository.uploads.folder_import import block_publishing, remove_file_names
from repository.uploads.originals import blocked_file_problems, blocklist_files, complete_files
from repository.vault import objects, replay_log
from repository.vault.keys import flush_destroyed_keys, seal
from repository.vault.models import Key

_MAX_TRIES = 5


def withdraw(participant: Participant, by: User | None) -> None:
    """Withdraw a participant from every version. `by` is the contributor, if acting for them."""
    identity, copies = Identity.of(participant), {participant.study_id}

    def withdraw_copies() -> None:
        for copy in identity.in_other_versions():
            copies.add(copy.study_id)
            with suppress(NotFound):
                _remove(copy.study, copy.name, copy, by)

    # Their own link goes last, so that after a crash it is still there to finish with.
    withdraw_copies()
    for study in versions_of(participant.study).exclude(pk__in=copies):
        # A version without their recordings may still have their row in a table.
        if not any(each.name == identity.name for each in study.participants.select_related("key")):
            _remove(study, identity.name, None, by)
    _remove(participant.study, identity.name, participant, by)
    withdraw_copies()  # a new version may have copied them meanwhile
    flush_destroyed_keys()
    _notify_of_copies(participant.study)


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
    recipients = User.objects.filter(checkouts__receipts__participant=participant).distinct()
    for recipient in recipients.exclude(pk__in=[owner.pk for owner in study.owners]):
        body = (
            f"The participant whom you know as {participant_pseudonym(recipient, participant)} has "
            f"withdrawn from {study.slug}. Under the terms that you accepted, delete every file "
            "and table row with that name, and what you derived from them."
        )
        subject = f"Delete a participant's data: {study.title}"
        notify(recipient, subject, body, reverse("study", args=[study.slug]))
    record(by, Action.WITHDRAWN, study.slug, participant=str(participant.pk))
    study.withdrawals.create(sealed_name=seal(study.key, "withdrawal", participant.name))
    replay_log.append(
        replay_log.EntryType.WITHDRAWAL, participant.pk, barred=blocklist_files(participant)
    )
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


def _notify_contributor(study: Study, lost_tables: int) -> None:
    body = (
        "A participant has withdrawn, and their data is destroyed. The participants page names "
        "them until you confirm that you have deleted your own copy."
    )
    if lost_tables:
        body += " A table that they shared with others could not be read, and was destroyed whole."
    page = reverse("participants", args=[study.slug])
    notify_owners(study, f"A participant has withdrawn: {study.title}", body, page)


def _notify_of_copies(study: Study) -> None:
    """Tell the owners of copies in their other studies. This reads every file, so hold no lock."""
    published = study.owner.studies.filter(published_at__isnull=False).exclude(pk=study.pk)
    if slugs := [s.slug for s in published if blocked_file_problems(s, complete_files(s))]:
        body = f"Withdrawn recordings are also in {', '.join(slugs)}. Withdraw them there too."
        page = reverse("participants", args=[slugs[0]])
        notify_owners(study, f"A withdrawal is not complete: {study.title}", body, page)
