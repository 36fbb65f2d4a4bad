"""Changes a person's consent, and keeps the history that each participant's page shows."""

import uuid
from collections.abc import Iterable
from dataclasses import asdict

from django.db.models import Max, Prefetch, QuerySet
from django.utils import timezone

from ingest.study.manifest import MANIFEST_NAME, Consent
from repository.errors import NotFound
from repository.participants.models import ConsentRecord, GivenConsent
from repository.studies.models import Participant, Person, Study
from repository.studies.services import lock_contributors, lock_studies, published_versions
from repository.uploads.fingerprints import fingerprints_of
from repository.vault import replay_log
from repository.vault.keys import seal


def offers_sharing(study: Study) -> bool:
    """Tell whether the newest version's study.toml shares recordings. Nobody can give more."""
    newest = published_versions(study).first()
    return newest is not None and newest.manifest.consent is Consent.SHARE


def lock_person(participant: Participant) -> Person:
    """Lock a published participant's person, and all their studies, for this transaction."""
    lock_contributors([participant.study])
    if not (person := Person.objects.filter(participants=participant.pk).first()):
        raise NotFound("The participant has already withdrawn.")
    series = person.participants.values("study__series")
    lock_studies(Study.objects.filter(series__in=series, published_at__isnull=False))
    return person


def narrow_person(person: Person, series: int | None) -> None:
    """Limit a person to aggregates, in one series or everywhere. The caller holds their lock."""
    replay_log.append(
        replay_log.EntryType.NARROWING,
        uuid.uuid4(),
        at=timezone.now().isoformat(),
        participants=[
            str(pk)
            for pk, within in person.participants.values_list("pk", "study__series")
            if series in (None, within)
        ],
        everywhere=series is None,
        # So that it still holds if a restore loses their study, and it is uploaded again.
        fingerprints=fingerprints_of(person) if series is None else [],
    )
    person.narrow(series)


def apply_stated_consent(study: Study) -> None:
    """Put what a version's files say into each person's record, for all the study's versions."""
    in_series = Person.objects.filter(participants__study__series=study.series)
    if study.manifest.consent is Consent.AGGREGATE:  # it ends any consent given in between
        for person in in_series.exclude(widened_in={}).distinct():
            narrow_person(person, study.series)
    for each in study.participants.select_related("key", "person"):
        if each.declared_aggregate and each.person:
            narrow_person(each.person, study.series)


def record_first_consents(study: Study) -> None:
    """Record what the study's own files say of each participant."""
    stated = GivenConsent(study.manifest.consent, MANIFEST_NAME)
    in_table = GivenConsent(Consent.AGGREGATE, "the participants table")
    _record(
        (p, in_table if p.declared_aggregate else stated) for p in _load(study.participants.all())
    )


def record_changes(participants: QuerySet[Participant], source: str) -> set[Study]:
    """Record the consent in force wherever the history says otherwise. Return those studies."""
    changed = [
        each
        for each in _load(participants)
        if [record.given.consent for record in list(each.consents.all())[-1:]] != [each.consent]
    ]
    _record((each, GivenConsent(each.consent, source)) for each in changed)
    return {each.study for each in changed}


def record_inherited_consent(study: Study, source: str) -> set[Study]:
    """Bring the history up to date for all who share a version or a person with the study."""
    people = Participant.objects.filter(study__series=study.series).values("person")
    return record_changes(Participant.objects.filter(person__in=people), source)


def record_act(participants: QuerySet[Participant], source: str) -> None:
    """Record the consent in force for all of them, even where it stays as it was."""
    _record((each, GivenConsent(each.consent, source)) for each in _load(participants))


def _load(participants: QuerySet[Participant]) -> QuerySet[Participant]:
    history = Prefetch("consents", ConsentRecord.objects.order_by("pk"))
    return participants.select_related("key", "person", "study").prefetch_related(history)


def _record(consents: Iterable[tuple[Participant, GivenConsent]]) -> None:
    consents = list(consents)
    studies = Study.objects.filter(pk__in={each.study_id for each, _ in consents})
    versions = dict(studies.values_list("pk", Max("policy_versions__number", default=0)))
    rows = (
        ConsentRecord(
            participant=each,
            policy_version=versions[each.study_id],
            sealed_consent=seal(each.key, "consent", asdict(given)),
        )
        for each, given in consents
    )
    ConsentRecord.objects.bulk_create(rows, batch_size=200)
