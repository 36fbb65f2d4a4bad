"""Publish a draft: check it, freeze its content, and list it in the catalogue."""

from django.db import transaction
from django.utils import timezone

from policies.study_policy import check_names
from repository.access.generalized_attributes import freeze_generalized_rows
from repository.access.held_data import queue_held_for_review
from repository.access.policy import Policy
from repository.access.study_contents import StudyContents
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import index_study
from repository.errors import Conflict
from repository.participants.consent import record_first_consents
from repository.queries.identity import link_people
from repository.queries.measure_cache import queue_cache_build
from repository.studies import services as studies
from repository.studies.models import Study
from repository.uploads.folder_import import check_import_resolved
from repository.uploads.ingest_report import Status, study_report
from repository.uploads.models import Intake
from repository.uploads.originals import blocked_file_problems, complete_files


@transaction.atomic
def publish(user: User, slug: str) -> Study:
    """Freeze the study's content, and make its description, sensors and head count public."""
    study = studies.own_study(user, slug)
    if study.published_at:
        return study
    study = studies.lock_draft(study)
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
    check_names(policy.own, contents.columns(policy))
    if blocked := blocked_file_problems(study, complete_files(study)):  # withdrawn since ingest
        raise Conflict("\n".join(["The study cannot be published yet.", *map(str, blocked)]))
    record_first_consents(policy)
    link_people(study)
    freeze_generalized_rows(policy)
    study.published_at, study.participant_count = timezone.now(), report.participants
    study.refresh_from_db(fields=["family"])
    study.save()
    queue_held_for_review(policy, contents)
    queue_cache_build(study)
    index_study(study)
    Intake.objects.filter(study=study).delete()
    record(
        user,
        Action.STUDY_PUBLISHED,
        study.slug,
        participants=study.participant_count,
        policy=policy.version,
    )
    return study
