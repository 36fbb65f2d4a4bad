"""Starts the ingest of a draft's uploaded files."""

from django.db import transaction

from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.jobs.services import JobKind, enqueue
from repository.studies import services as studies
from repository.studies.models import Study
from repository.uploads.new_streams import discard_outdated_readings


@transaction.atomic
def start_ingest(user: User, slug: str) -> Study:
    """Queue a job to read the new files. Do nothing if an ingest is already running."""
    study = studies.own_study(user, slug)
    if study.is_processing:
        return study
    study = studies.lock_draft(study)
    discard_outdated_readings(study)
    study.stage = Study.Stage.PLANNING
    study.save(update_fields=["stage"])
    enqueue(JobKind.PLAN_STUDY, study.pk)
    record(user, Action.INGEST_STARTED, study.slug)
    return study


@transaction.atomic
def finish_edit_on_site(user: User, slug: str) -> Study:
    study = start_ingest(user, slug)
    Study.objects.filter(pk=study.pk).update(edited_on_site=True)
    return study
