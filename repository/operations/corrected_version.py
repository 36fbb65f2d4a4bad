"""One step from stored originals to a version that today's reader made.

It only chains the workflows that an upload goes through, so every check of theirs applies.
"""

from collections.abc import Iterable

from django.db import transaction
from django.urls import reverse

from ingest.errors import InputError
from ingest.reader_version import READER_VERSION
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound, Refused
from repository.jobs.models import Job
from repository.jobs.services import JobKind, RetryLater, enqueue
from repository.notices.services import notify
from repository.studies import services as studies
from repository.studies.models import Episode, Study
from repository.uploads.folder_import import check_not_importing
from repository.uploads.ingest_report import progress_of
from repository.uploads.new_streams import confirm_streams
from repository.uploads.services import start_ingest
from repository.workflows.new_version import new_version
from repository.workflows.publish import publish as publish_draft


@transaction.atomic
def reread(
    user: User,
    slug: str,
    *,
    publish: bool = False,
    release: Iterable[str] = (),
    manifest_text: str | None = None,
) -> Study:
    """Read a study's originals again: a draft in place, a published one as its next version.

    With `publish`, the worker publishes the draft once it is read, unless anything stops that.
    """
    study = studies.own_study(user, slug)
    if copying := bool(study.published_at):
        draft = _next_version(user, study)
    else:
        check_not_importing(draft := studies.lock_draft(study))
    if manifest_text is not None:
        studies.replace_manifest(user, draft.slug, manifest_text)
    confirm_streams(user, draft.slug, release)
    if not copying:  # a copy is read when it is complete
        start_ingest(user, draft.slug)
    record(user, Action.STUDY_REREAD, draft.slug, reader_version=READER_VERSION, publish=publish)
    if publish:
        enqueue(JobKind.PUBLISH_WHEN_READ, f"{draft.pk} {user.pk}")
    draft.refresh_from_db()
    return draft


def _next_version(user: User, study: Study) -> Study:
    versions = studies.versions_of(study)
    studies.lock_study(versions.reverse()[0])
    if (newest := versions[0]) != study:  # an existing draft may hold unfinished work
        state = "newer" if newest.published_at else "already a draft"
        raise Conflict(f"Version {newest.version} is {state}. Go on with that one: {newest.slug}.")
    withdrawn = {"shared__person__withdrawn_at__isnull": False}
    if Episode.objects.filter(participant__study=study, **withdrawn).exists():
        raise Conflict(
            "The study has recordings of someone who withdrew, filed under another name. Withdraw "
            "that participant too, or start a new version and remove those files."
        )
    return new_version(user, study.slug)


def is_publishing(study: Study) -> bool:
    jobs = Job.objects.filter(kind=JobKind.PUBLISH_WHEN_READ, subject__startswith=f"{study.pk} ")
    return jobs.exists()


def publish_when_read(subject: str) -> None:
    study_id, user_id = subject.split()
    if not (draft := Study.objects.filter(pk=study_id, published_at=None).first()):
        return
    if progress_of(draft).processing:
        raise RetryLater
    user = User.objects.get(pk=user_id)
    try:
        if user.is_active:
            publish_draft(user, draft.slug)
    except (NotFound, Refused):  # it was deleted, or they are no longer a co-owner
        return
    except (Conflict, InputError):
        # The reasons may name files and people, so they are not mailed.
        body = "Its files were read again, and it stays a draft. Its Publish page says why."
        page = reverse("publish", args=[draft.slug])
        notify(user, f"Not published yet: {draft.title}", body, page)
