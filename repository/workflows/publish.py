"""Publish a draft: check it, freeze its content, and list it in the catalogue."""

from collections.abc import Iterator
from dataclasses import dataclass

from django.db import transaction
from django.utils import timezone

from policies.study_policy import check_names
from repository.access.generalized_attributes import freeze_generalized_rows
from repository.access.held_data import queue_held_for_review
from repository.access.policy import Policy
from repository.access.services import own_policy
from repository.access.study_contents import StudyContents
from repository.access.version_terms import log_terms, tighten_versions
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import index_study, index_versions
from repository.errors import Conflict
from repository.participants.consent import (
    apply_stated_consent,
    record_changes,
    record_first_consents,
    record_inherited_consent,
)
from repository.participants.lost_people import log_people
from repository.participants.publishing_effects import publishing_effects
from repository.participants.recognition import Recognition, recognize
from repository.queries.identity import link_people
from repository.queries.measure_cache import queue_cache_build
from repository.studies import services as studies
from repository.studies.models import Person, Study
from repository.uploads.folder_import import check_import_resolved
from repository.uploads.ingest_report import Status, study_report
from repository.uploads.models import Intake
from repository.uploads.new_streams import new_streams, unconfirmed_message, unconfirmed_streams
from repository.uploads.reader_changes import reader_changes


@dataclass(frozen=True)
class PublishPreview:
    effects: list[str]
    problems: list[str]
    unknown: dict[str, str]  # participants whom no recording identifies, each with their answer
    missing: list[str]  # the earlier participants whom they could be
    new_streams: list[str]  # kinds that an older reader held back, to be confirmed on publishing


def preview_publishing(user: User, slug: str) -> PublishPreview:
    """Say what publishing a draft will close, and whom the contributor still has to identify."""
    policy, _ = own_policy(user, slug)
    if policy.study.published_at:
        return PublishPreview([], [], {}, [], [])
    found = recognize(policy.study)
    unknown = {each.name: found.answers.get(each.pk, "") for each in found.unknown}
    effects = [*publishing_effects(found, policy), *_reader_effects(policy.study)]
    unconfirmed = unconfirmed_streams(policy.study)
    return PublishPreview(effects, _problems(found), unknown, found.choices, unconfirmed)


def _reader_effects(draft: Study) -> Iterator[str]:
    if kinds := new_streams(draft):
        yield (
            f"Data that an earlier reader held back is now read as {', '.join(kinds)}, and will be "
            "released under the study's rules."
        )
    if changes := reader_changes(draft).changes:
        yield (
            "It will keep what an earlier reader made of its files. If you read them again on the "
            f"Files page first: {'; '.join(row.text for row in changes)}."
        )


@transaction.atomic
def publish(user: User, slug: str) -> Study:
    """Freeze the study's content, and make its description, sensors and head count public."""
    study = studies.own_study(user, slug)
    if study.published_at:
        return study
    study = studies.lock_draft(study)
    studies.lock_versions(study)
    check_import_resolved(study)
    if studies.versions_of(study).filter(taken_down_at__isnull=False).exists():
        raise Conflict("A moderator took a version of this study down. Ask them to restore it.")
    report = study_report(study)
    if report.status is Status.UPLOADING:
        raise Conflict("The study's newest changes have not been read. Start ingest first.")
    if report.status is not Status.READY:
        raise Conflict("\n".join(["The study cannot be published yet.", *report.problems]))
    contents = StudyContents.of(study)
    policy = Policy.of(study)
    if not (report.sensors or report.reviewable):
        raise Conflict("No file holds a stream that EarShare can read. Its warnings say why.")
    check_names(policy.stated, contents.columns(policy))
    found = recognize(study)
    if problems := _problems(found):
        raise Conflict("\n".join(["The study cannot be published yet.", *problems]))
    if kinds := unconfirmed_streams(study):
        raise Conflict(unconfirmed_message(study, kinds))
    record_first_consents(study)
    link_people(found)
    apply_stated_consent(study)
    freeze_generalized_rows(policy)
    study.published_at, study.participant_count = timezone.now(), report.participants
    study.refresh_from_db(fields=["family"])
    study.save()
    tighten_versions(study, study.environment, study.consent, study.budget_micro)
    study.refresh_from_db()
    log_terms(study)
    log_people(study)
    record_changes(study.participants.all(), "an earlier upload")
    source = f"version {study.version} of the study" if policy.others else "a later upload"
    for narrowed in record_inherited_consent(study, source):
        index_study(narrowed)
    queue_held_for_review(policy, contents)
    queue_cache_build(study)
    index_versions(study)
    Intake.objects.filter(study=study).delete()
    record(
        user,
        Action.STUDY_PUBLISHED,
        study.slug,
        participants=study.participant_count,
        policy=policy.version,
    )
    return study


def _problems(found: Recognition) -> list[str]:
    problems = list(map(str, found.problems))
    known = {pk for people in found.people.values() for pk in people}
    for person in Person.objects.filter(pk__in=known, withdrawn_at__isnull=False):
        for each in found.copies_of(person.pk):
            problems.append(
                f"{each.name} has withdrawn. Delete all their files, and upload with --prune."
            )
    return problems
