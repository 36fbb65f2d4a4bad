"""Writes audit events, in the transaction of the change that they describe."""

import json
from enum import StrEnum

from django.contrib.auth.base_user import AbstractBaseUser

from repository.audit.hash_chain import append
from repository.audit.models import Event


class Action(StrEnum):
    KEY_ROTATED = "installation.key_rotated"
    RESTORED = "installation.restored"
    ACCOUNT_CREATED = "account.created"
    PASSWORD_RESET = "account.password_reset"
    ACCOUNT_CHANGED = "account.changed"
    TOKEN_CREATED = "token.created"
    TOKEN_REVOKED = "token.revoked"
    STUDY_CREATED = "study.created"
    MANIFEST_CHANGED = "study.manifest_changed"
    STUDY_PUBLISHED = "study.published"
    STUDY_REREAD = "study.reread"
    STREAMS_CONFIRMED = "study.streams_confirmed"
    STUDY_CHANGED = "study.changed"
    OWNERS_CHANGED = "study.owners_changed"
    STUDY_REPORTED = "study.reported"
    REPORT_CLOSED = "study.report_closed"
    STUDY_DELETED = "study.deleted"
    STUDY_TAKEN_DOWN = "study.taken_down"
    STUDY_RESTORED = "study.restored"
    POLICY_CHANGED = "policy.changed"
    CONSENT_TEXT_SIGNED = "policy.consent_text_signed"
    BUDGET_CHANGED = "budget.changed"
    ALLOWANCE_REQUESTED = "budget.more_requested"
    ALLOWANCE_DECLINED = "budget.more_declined"
    CODE_REVIEWED = "code.reviewed"
    PROPOSAL_SENT = "proposal.sent"
    PROPOSAL_ANSWERED = "proposal.answered"
    AGREEMENT_ACCEPTED = "agreement.accepted"
    AFFILIATION_CLAIMED = "affiliation.claimed"
    AFFILIATION_ANSWERED = "affiliation.answered"
    HELD_DESCRIBED = "held_data.described"
    HELD_REVIEWED = "held_data.reviewed"
    TYPE_WRITTEN = "data_type.written"
    LABELS_MAPPED = "policy.labels_mapped"
    LABEL_WRITTEN = "common_label.written"
    LABEL_REMOVED = "common_label.removed"
    LINK_CREATED = "participant.link_created"
    LINK_REVOKED = "participant.link_revoked"
    CONSENT_NARROWED = "participant.consent_narrowed"
    CONSENT_WIDENED = "participant.consent_widened"
    PEOPLE_IDENTIFIED = "participant.identified"
    WITHDRAWN = "participant.withdrawn"
    FILE_UPLOADED = "upload.received"
    FILE_REMOVED = "upload.removed"
    INGEST_STARTED = "upload.ingest_started"
    CHECKOUT_DECIDED = "decision.checkout"
    QUERY_DECIDED = "decision.query"
    DOWNLOAD_REFUSED = "decision.download_refused"
    RECORDINGS_RELEASED = "release.recordings"
    ORIGINAL_RELEASED = "release.original"
    PREVIEW_RELEASED = "release.preview"
    OWN_DATA_RELEASED = "release.to_participant"
    ANSWER_RELEASED = "release.answer"
    SUMMARY_RELEASED = "release.summary"
    SCORE_PUBLISHED = "release.score"
    SCORE_REMOVED = "score.removed"


def record(
    actor: AbstractBaseUser | None, action: Action, study: str = "", **details: object
) -> None:
    """Log an event, unencrypted: never put a file name, attribute or sample in `details`."""
    name = actor.get_username() if actor else ""
    # Through JSON, so that what is hashed is what will be read back.
    append(Event(actor=name, action=action, study=study, details=json.loads(json.dumps(details))))
