"""Withdrawal: the participant's key is destroyed, and with it all that derives from their files."""

from contextlib import suppress

from django.db import transaction
from django.urls import reverse

from repository.access.contents import Contents
from repository.access.policy import Policy
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import list_study
from repository.checkouts.ending import end_checkouts
from repository.checkouts.pseudonyms import participant_name
from repository.errors import Conflict, NotFound
from repository.jobs.services import Handler, Kind, enqueue
from repository.moderation.held import store_held
from repository.notices.services import notify, notify_owners
from repository.participants.versions import in_other_versions
from repository.queries.services import destroy_exact_answers
from repository.queries.sheets import destroy_sheets
from repository.studies.models import Episode, Participant, Study
from repository.studies.services import lock_study, versions_of
from repository.uploads import shared_files
from repository.uploads.models import Intake
from repository.uploads.originals import bar_files_of, barred_among, complete_files
from repository.vault import objects
from repository.vault.keys import flush_destroyed, seal
from repository.vault.models import Key

_MOST_TRIES = 5


def withdraw(participant: Participant, by: User | None) -> None:
    """From every version of the study. `by` is the contributor who does it for them."""
    # Their own link goes last, so that after a crash it is still there to finish with.
    while others := in_other_versions(participant):
        with suppress(NotFound):
            _withdraw(others[0], by)
    _withdraw(participant, by)
    for draft in versions_of(participant.study).filter(published_at=None):
        # A new version may have copied them while this was going on.
        files = complete_files(draft)
        keys = [files[each.file].key.parent_id for each in barred_among(draft, files)]
        for copy in draft.participants.filter(key__in=keys).select_related("key", "study__key"):
            with suppress(NotFound):
                _withdraw(copy, by)
    flush_destroyed()


def _withdraw(participant: Participant, by: User | None) -> None:
    for _ in range(_MOST_TRIES):
        # Tables that several people share are rewritten first, since that needs the sandbox.
        with shared_files.rewritten_without(participant) as rewrite, transaction.atomic():
            study = lock_study(participant.study)
            if not study.participants.filter(pk=participant.pk).exists():
                raise NotFound("The participant has already withdrawn.")
            if rewrite.is_current():
                lost = rewrite.apply()
                _destroy(study, participant, by)
                _tell_contributor(study, lost)
                break
    else:
        raise Conflict("Others are withdrawing at this moment. Try again.")


def _destroy(study: Study, participant: Participant, by: User | None) -> None:
    recipients = User.objects.filter(checkouts__receipts__participant=participant).distinct()
    for recipient in recipients.exclude(pk__in=[owner.pk for owner in study.owners]):
        body = (
            f"The participant whom you know as {participant_name(recipient, participant)} has "
            f"withdrawn from {study.slug}. Under the terms that you accepted, delete every file "
            "and table row with that name, and what you derived from them."
        )
        subject = f"Delete a participant's data: {study.title}"
        notify(recipient, subject, body, reverse("study", args=[study.slug]))
    record(by, Action.WITHDRAWN, study.slug, participant=str(participant.pk))
    study.withdrawals.create(sealed_name=seal(study.key, "withdrawal", participant.name))
    bar_files_of(participant)
    end_checkouts(study, "a participant withdrew")
    destroy_exact_answers(study)
    destroy_sheets(study)
    Key.objects.filter(pk=participant.key_id).delete()

    contents = Contents.of(study)
    read = Episode.objects.filter(participant__study=study, recording__isnull=False)
    study.participant_count = read.values("participant").distinct().count()
    study.sensors, study.sealed_problems = sorted(contents.kinds), None  # its warnings name people
    study.has_attributes = contents.has_attributes
    study.save(update_fields=["participant_count", "sensors", "has_attributes", "sealed_problems"])
    store_held(Policy.of(study), contents)
    Intake.objects.filter(study=study, state=Intake.State.DONE).delete()  # it names files
    list_study(study)
    enqueue(Kind.PURGE, study.pk)


def _tell_contributor(study: Study, lost_tables: int) -> None:
    body = (
        "A participant has withdrawn, and their data is destroyed. The participants page names "
        "them until you confirm that you have deleted your own copy."
    )
    if lost_tables:
        body += " A table that they shared with others could not be read, and was destroyed whole."
    published = study.owner.studies.filter(published_at__isnull=False).exclude(series=study.series)
    if also := [other.slug for other in published if barred_among(other, complete_files(other))]:
        body += f" Withdrawn recordings are also in {', '.join(also)}. Withdraw them there too."
    page = reverse("participants", args=[study.slug])
    notify_owners(study, f"A participant has withdrawn: {study.title}", body, page)


def purge(study_id: str) -> None:
    """The objects cannot be opened any more. This takes them off the disk without delay."""
    objects.sweep()
    if not flush_destroyed():
        raise Conflict("The database is busy.")


HANDLER = Handler(purge)
