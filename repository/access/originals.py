"""Releases an uploaded file, byte for byte, to the study's contributor."""

from uuid import UUID

from policies.access_levels import UNKNOWN_TYPE, Level
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.downloads import Download
from repository.errors import Conflict, Refused
from repository.uploads.chunks import own_file
from repository.uploads.originals import content_of


def download_original(user: User, file_id: UUID) -> Download:
    """Release an original. It may hold anything, so it needs full access to unknown data."""
    file = own_file(user, file_id)
    if Access.of(user, file.study).range(UNKNOWN_TYPE)[0].level is not Level.FULL:
        raise Refused("Only the study's contributor may download its originals.")
    if not file.complete:
        raise Conflict("The file has not arrived whole. Upload the study again to finish it.")
    record(user, Action.ORIGINAL_RELEASED, file.study.slug, file=str(file_id))
    return Download(file.details.path.rpartition("/")[2], file.size, content_of(file))
