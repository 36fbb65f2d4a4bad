"""Widen consent in one study, which only a recorded act of new consent can do."""

from collections.abc import Collection
from dataclasses import replace

from django.db import transaction
from django.urls import reverse

from ingest.errors import InputError, quoted
from ingest.study.manifest import Consent
from repository.access.policy import Policy
from repository.access.policy_versions import save_choices
from repository.access.version_terms import log_terms
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import index_versions
from repository.errors import Conflict
from repository.notices.services import notify_owners
from repository.participants.consent import lock_person, narrow_person, offers_sharing, record_act
from repository.studies.models import Participant, Person, Study
from repository.studies.services import lock_versions, own_study, published_versions, versions_of

DECLARED = "the contributor, who declares that they hold new consent"


@transaction.atomic
def agree_to_share(participant: Participant) -> None:
    """Record that a participant agrees, on their private link, to share in this study."""
    person, study = lock_person(participant), participant.study
    if not offers_sharing(study):
        raise Conflict("This study gives only statistics about anyone, so nothing was changed.")
    _widen(study, [person])
    _finish(None, study, [person], "the participant")
    body = "A participant has agreed, on their private link, to share their recordings."
    page = reverse("participant", args=[participant.pk])
    notify_owners(study, f"A participant has widened their consent: {study.title}", body, page)


@transaction.atomic
def declare_new_consent(
    user: User, slug: str, names: Collection[str] = (), *, everyone: bool = False
) -> list[str]:
    """Record that the contributor holds new consent to share, and return who stays limited.

    `everyone` also ends the limits of a signed consent text. It leaves out whoever narrowed their
    own consent or is limited by the newest participants table: they have to be named.
    """
    study = lock_versions(own_study(user, slug))
    if not study.published_at:
        raise Conflict("The study is a draft. Publish it first, and then declare the new consent.")
    named = {each.name: each for each in study.participants.select_related("key", "person")}
    if strangers := sorted(set(names) - named.keys()):
        raise InputError(f"{slug} has no participant {quoted(strangers[0])}. Check the name.")
    if not (names or everyone):
        raise InputError("Name the participants who gave new consent, or declare it for everyone.")
    if names and not offers_sharing(study):
        raise Conflict(
            'The newest version has consent = "aggregate". Publish one with "share" first.'
        )
    newest = published_versions(study)[0].participants.select_related("key")
    in_table = {each.person_id for each in newest if each.declared_aggregate}
    people = [
        each.person
        for name, each in named.items()
        if each.person
        and (
            name in names
            or (everyone and not each.person.narrowed and each.person_id not in in_table)
        )
    ]
    if offers_sharing(study):
        _widen(study, people)
    if everyone:
        for policy in Policy.of_each(list(versions_of(study))).values():
            save_choices(user, policy, replace(policy.choices, signed=None))
        people = [each.person for each in named.values() if each.person]
    _finish(user, study, people, DECLARED)
    present = study.participants.select_related("key", "person")
    return sorted(each.name for each in present if each.aggregate_only)


def _widen(study: Study, people: Collection[Person]) -> None:
    versions = published_versions(study)
    if versions.filter(consent=Consent.AGGREGATE).exists():
        # The study opens for these people, so its limit passes to each of the others.
        others = Person.objects.filter(participants__study__in=versions).distinct()
        for person in others.exclude(pk__in=[each.pk for each in people]):
            narrow_person(person, study.series)
        versions.update(consent=Consent.SHARE)
    for person in people:
        person.widen(study.series)


def _finish(by: User | None, study: Study, people: Collection[Person], source: str) -> None:
    theirs = Participant.objects.filter(study__series=study.series, person__in=people)
    record_act(theirs, source)
    log_terms(study)
    index_versions(study)
    record(by, Action.CONSENT_WIDENED, study.slug, people=len(people))
