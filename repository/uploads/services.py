"""From received files to a published study."""

from typing import IO
from uuid import UUID

from django.conf import settings
from django.db import transaction
from django.utils import timezone

from ingest.problems import InputError
from ingest.study.folder import ZipFiles, manifest_text
from ingest.study.validation import load_plan
from policies.levels import UNKNOWN_TYPE, Level
from policies.study_policy import check_names
from repository.access.attributes import fix_generalized_rows
from repository.access.contents import Contents
from repository.access.gateway import Access
from repository.access.policy import Policy
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import list_study
from repository.errors import Conflict, Refused
from repository.jobs.services import Kind, enqueue
from repository.moderation.held import queue_held
from repository.participants.consent import record_first_consents
from repository.queries.people import enrol
from repository.queries.sheets import queue_sheets
from repository.studies import services as studies
from repository.studies.models import Study
from repository.uploads.intake import check_settled
from repository.uploads.models import Intake
from repository.uploads.originals import barred_among, complete_files, content_of
from repository.uploads.receiving import own_file, receive_whole
from repository.uploads.report import Status, study_report
from repository.web.downloads import Download


@transaction.atomic
def start_ingest(user: User, slug: str) -> Study:
    """Has a worker read whatever is new. Asking while it does so changes nothing."""
    study = studies.own_study(user, slug)
    if study.is_processing:
        return study
    study = studies.lock_draft(study)
    study.stage = Study.Stage.PLANNING
    study.save(update_fields=["stage"])
    enqueue(Kind.PLAN_STUDY, study.pk)
    record(user, Action.INGEST_STARTED, study.slug)
    return study


@transaction.atomic
def finish_edit_on_site(user: User, slug: str) -> Study:
    study = start_ingest(user, slug)
    Study.objects.filter(pk=study.pk).update(edited_on_site=True)
    return study


def upload_zip(user: User, file: IO[bytes]) -> tuple[Study, tuple[str, ...]]:
    """A new draft from a zipped study, and the files that matched nothing and were left out."""
    files = ZipFiles(file, settings.LIMITS)
    _, plan = load_plan(files)
    if plan.problems:
        raise InputError(*plan.problems)
    study = studies.create_study(user, manifest_text(files))
    try:
        for path in plan.paths:
            receive_whole(user, study.slug, path, files.sizes[path], files.chunks(path))
    except InputError:
        studies.delete_draft(user, study.slug)
        raise
    return start_ingest(user, study.slug), plan.left_out


@transaction.atomic
def publish(user: User, slug: str) -> Study:
    """Fixes the study's content, and makes its description, sensors and head count public."""
    study = studies.own_study(user, slug)
    if study.published_at:
        return study
    study = studies.lock_draft(study)
    check_settled(study)
    if studies.versions_of(study).filter(taken_down_at__isnull=False).exists():
        raise Conflict("A moderator took a version of this study down. Ask them to restore it.")
    report = study_report(study)
    if report.status is Status.UPLOADING:
        raise Conflict("The study's newest changes have not been read. Start ingest first.")
    if report.status is not Status.READY:
        raise Conflict("\n".join(["The study cannot be published yet.", *report.problems]))
    contents = Contents.of(study)
    policy = Policy.of(study)
    if not (report.sensors or report.reviewable):
        raise Conflict("No file holds a stream that EarShare can read. Its warnings say why.")
    check_names(policy.own, contents.columns(policy))
    if barred := barred_among(study, complete_files(study)):  # someone has withdrawn since ingest
        raise Conflict("\n".join(["The study cannot be published yet.", *map(str, barred)]))
    record_first_consents(policy)
    enrol(study)
    fix_generalized_rows(policy)
    study.published_at, study.participant_count = timezone.now(), report.participants
    study.refresh_from_db(fields=["family"])
    study.save()
    queue_held(policy, contents)
    queue_sheets(study)
    list_study(study)
    Intake.objects.filter(study=study).delete()
    record(
        user,
        Action.STUDY_PUBLISHED,
        study.slug,
        participants=study.participant_count,
        policy=policy.version,
    )
    return study


def download_original(user: User, file_id: UUID) -> Download:
    """An original may hold anything, so it goes only to one who may have unknown data in full."""
    file = own_file(user, file_id)
    if Access.of(user, file.study).range(UNKNOWN_TYPE)[0].level is not Level.FULL:
        raise Refused("Only the study's contributor may download its originals.")
    if not file.complete:
        raise Conflict("The file has not arrived whole. Upload the study again to finish it.")
    record(user, Action.ORIGINAL_RELEASED, file.study.slug, file=str(file_id))
    return Download(file.details.path.rpartition("/")[2], file.size, content_of(file))
