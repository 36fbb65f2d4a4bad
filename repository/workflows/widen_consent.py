"""Widen consent in one study, which only a recorded act of new consent can do."""

from collections.abc import Collection
from dataclasses import replace

from django.db import transaction
from django.db.models import Q, QuerySet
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

_NEW_CONSENT = "the contributor, who declares that they hold new consent"
_NEW_TEXT = "the contributor, who declares that everyone has agreed to a new consent text"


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

    `everyone` covers all versions. It leaves out whoever narrowed their own consent or is limited
    by the newest participants table: they have to be named.
    """
    study = _lock_published(user, slug)
    named = {each.name: each.person_id for each in study.participants.select_related("key")}
    if strangers := sorted(set(names) - named.keys()):
        raise InputError(f"{slug} has no participant {quoted(strangers[0])}. Check the name.")
    if not (names or everyone):
        raise InputError("Name the participants who gave new consent, or declare it for everyone.")
    if not offers_sharing(study):
        raise Conflict(
            'The newest version has consent = "aggregate". Publish one with "share" first.'
        )
    chosen = Q(pk__in=[named[name] for name in names])
    if everyone:
        newest = published_versions(study)[0].participants.select_related("key")
        in_table = [each.person_id for each in newest if each.declared_aggregate]
        chosen |= Q(narrowed=False) & ~Q(pk__in=in_table)
    people = list(_people_of(study).filter(chosen))
    _widen(study, people)
    _finish(user, study, people, _NEW_CONSENT)
    everybody = Participant.objects.filter(study__in=published_versions(study))
    latest = {
        p.person_id: p
        for p in everybody.select_related("key", "person", "study").order_by("study__version")
    }
    return sorted(each.name for each in latest.values() if each.aggregate_only)


@transaction.atomic
def declare_new_text(user: User, slug: str) -> None:
    """End a signed text's limits, as every participant has agreed to a new one.

    That includes those who give only statistics, whose budget the text protected.
    """
    study = _lock_published(user, slug)
    if not Policy.of(study).signed:
        raise Conflict("No signed consent text is recorded for this study, so none binds it.")
    for policy in Policy.of_each(list(versions_of(study))).values():
        save_choices(user, policy, replace(policy.choices, signed=[]))
    _finish(user, study, list(_people_of(study)), _NEW_TEXT)


def _lock_published(user: User, slug: str) -> Study:
    study = lock_versions(own_study(user, slug))
    if not study.published_at:
        raise Conflict("The study is a draft. Publish it first, and then declare the new consent.")
    return study


def _people_of(study: Study) -> QuerySet[Person]:
    return Person.objects.filter(participants__study__in=published_versions(study)).distinct()


def _widen(study: Study, people: Collection[Person]) -> None:
    versions = published_versions(study)
    if versions.filter(consent=Consent.AGGREGATE).exists():
        # The study opens for these people, so its limit passes to each of the others.
        for person in _people_of(study).exclude(pk__in=[each.pk for each in people]):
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
