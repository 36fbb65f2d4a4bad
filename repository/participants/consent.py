"""The record of what each participant consented to."""

from dataclasses import asdict

from ingest.study.manifest import MANIFEST_NAME, Consent
from repository.access.policy import Policy
from repository.participants.models import GivenConsent
from repository.studies.models import Participant
from repository.vault import replay_log
from repository.vault.keys import seal


def record_first_consents(policy: Policy) -> None:
    for participant in policy.study.participants.select_related("key"):
        given = GivenConsent(policy.study.consent, MANIFEST_NAME)
        if participant.aggregate_only:
            given = GivenConsent(Consent.AGGREGATE, "the participants table")
        _record(participant, given, policy.number)


def inherit_narrowed_consent(participant: Participant, earlier: Participant) -> None:
    """Carry narrowed consent over to a new upload, whose files would otherwise undo it."""
    same_study = earlier.aggregate_only and earlier.study.series == participant.study.series
    if (same_study or earlier.consents.count() > 1) and not participant.aggregate_only:
        narrow_to_aggregate(participant, "an earlier upload")


def narrow_to_aggregate(participant: Participant, source: str) -> None:
    replay_log.append(replay_log.EntryType.NARROWING, participant.pk)
    participant.set_details(participant.name, participant.attributes, aggregate_only=True)
    participant.save(update_fields=["sealed_details"])
    given = GivenConsent(Consent.AGGREGATE, source)
    _record(participant, given, Policy.of(participant.study).number)


def _record(participant: Participant, given: GivenConsent, policy_version: int) -> None:
    sealed = seal(participant.key, "consent", asdict(given))
    participant.consents.create(policy_version=policy_version, sealed_consent=sealed)
