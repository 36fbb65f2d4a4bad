"""Writes audit events, in the transaction of the change that they describe."""

from enum import StrEnum

from repository.accounts.models import User
from repository.audit.models import Event


class Action(StrEnum):
    ACCOUNT_CREATED = "account.created"
    PASSWORD_RESET = "account.password_reset"
    TOKEN_CREATED = "token.created"
    TOKEN_REVOKED = "token.revoked"
    STUDY_CREATED = "study.created"
    MANIFEST_CHANGED = "study.manifest_changed"
    STUDY_PUBLISHED = "study.published"
    STUDY_DELETED = "study.deleted"
    FILE_UPLOADED = "upload.received"
    FILE_REMOVED = "upload.removed"
    INGEST_STARTED = "upload.ingest_started"
    CHECKOUT_DECIDED = "decision.checkout"
    QUERY_DECIDED = "decision.query"
    DOWNLOAD_REFUSED = "decision.download_refused"
    RECORDINGS_RELEASED = "release.recordings"
    ORIGINAL_RELEASED = "release.original"
    ANSWER_RELEASED = "release.answer"


def record(actor: User | None, action: Action, study: str = "", **details: object) -> None:
    """Events are not encrypted: `details` may never hold a file name, an attribute or a sample."""
    name = actor.username if actor else ""
    Event.objects.create(actor=name, action=action, study=study, details=details)
