"""Narrow a person's consent to aggregate results, in all of the contributor's studies."""

from django.db import transaction

from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import index_study
from repository.participants.consent import lock_person, narrow_person, record_changes
from repository.studies.models import Participant


@transaction.atomic
def narrow_consent(participant: Participant, by: User | None) -> None:
    """Limit a person to aggregates everywhere. `by` is the contributor, if acting for them."""
    person = lock_person(participant)
    if person.narrowed and not person.widened_in:
        return
    narrow_person(person, None)
    source = "the contributor" if by else "the participant"
    for study in {participant.study, *record_changes(person.participants.all(), source)}:
        index_study(study)
        record(by, Action.CONSENT_NARROWED, study.slug)
