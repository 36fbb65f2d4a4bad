"""Finds participants, manages their links, and keeps the contributor's answers about them."""

import secrets
from collections.abc import Mapping
from uuid import UUID

from django.conf import settings
from django.db import transaction
from django.db.models import Prefetch, QuerySet
from django.urls import reverse

from ingest.errors import InputError, quoted
from repository.access.participant_names import ParticipantNames
from repository.accounts.models import User
from repository.accounts.services import secret_digest
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound
from repository.participants.models import ConsentRecord, Link
from repository.participants.recognition import recognize
from repository.studies.models import Participant
from repository.studies.services import lock_draft, own_study, owned_studies


def participants_of(user: User, slug: str) -> list[Participant]:
    rows = own_study(user, slug).participants.select_related("key", "link", "person")
    consents = Prefetch("consents", ConsentRecord.objects.order_by("pk"))
    return sorted(rows.prefetch_related(consents), key=lambda participant: participant.name)


def own_participant(user: User, participant_id: UUID) -> Participant:
    """Find a participant in one of the user's published studies."""
    own = _participants().filter(pk=participant_id, study__in=owned_studies(user))
    if not (participant := own.first()):
        raise NotFound("None of your studies has such a participant. They may have withdrawn.")
    if not participant.study.published_at:
        raise Conflict("The study is a draft. Change or remove the participant's files instead.")
    return participant


def linked_participant(secret: str) -> Participant:
    if participant := _participants().filter(link__digest=secret_digest(secret)).first():
        return participant
    raise NotFound(
        "This link does not work. It may have been revoked, or the data withdrawn. "
        "The study's researchers can give you a new one."
    )


@transaction.atomic
def create_link(user: User, participant_id: UUID) -> str:
    """Create a private link, replacing any earlier one. Its URL is returned only this once."""
    participant, secret = own_participant(user, participant_id), secrets.token_urlsafe(32)
    Link.objects.filter(participant=participant).delete()
    Link.objects.create(participant=participant, digest=secret_digest(secret), created_by=user)
    record(user, Action.LINK_CREATED, participant.study.slug, participant=str(participant.pk))
    return f"{settings.SITE_URL}{reverse('my-data', args=[secret])}"


@transaction.atomic
def revoke_link(participant: Participant, by: User | None) -> None:
    if Link.objects.filter(participant=participant).delete()[0]:
        record(by, Action.LINK_REVOKED, participant.study.slug, participant=str(participant.pk))


@transaction.atomic
def say_who_is_who(user: User, slug: str, answers: Mapping[str, str]) -> None:
    """Save the earlier name of a draft's participants, by their name. Blank removes an answer."""
    study = lock_draft(own_study(user, slug))
    named = {each.name: each for each in study.participants.select_related("key")}
    if strangers := sorted(answers.keys() - named.keys()):
        raise InputError(f"The draft has no participant {quoted(strangers[0])}. Check the name.")
    before = recognize(study).wrong_answers
    for name, answer in answers.items():
        named[name].save_answer(answer.strip())
    if wrong := [each for each in recognize(study).wrong_answers if each not in before]:
        raise InputError(*wrong)
    record(user, Action.PEOPLE_IDENTIFIED, slug, participants=len(answers))


def forget_withdrawal(user: User, slug: str, withdrawal_id: int) -> None:
    """Delete a withdrawal and its name, once the contributor has deleted their own copy."""
    study = own_study(user, slug)
    if not (withdrawal := study.withdrawals.filter(pk=withdrawal_id).first()):
        raise NotFound("There is no such withdrawal.")
    ParticipantNames(study).bar_texts_naming([(withdrawal.name, {})])
    withdrawal.delete()


def _participants() -> QuerySet[Participant]:
    return Participant.objects.select_related("key", "person", "study__key", "study__owner")
