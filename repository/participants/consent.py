"""The record of what each participant consented to."""

from dataclasses import asdict

from django.db import transaction

from ingest.study.manifest import MANIFEST_NAME, Consent
from repository.access.policy import Policy
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import list_study
from repository.errors import NotFound
from repository.participants.models import GivenConsent
from repository.participants.versions import in_other_versions
from repository.studies.models import Participant
from repository.studies.services import lock_study, versions_of
from repository.vault import register
from repository.vault.keys import seal


def record_first_consents(policy: Policy) -> None:
    for participant in policy.study.participants.select_related("key"):
        given = GivenConsent(policy.study.consent, MANIFEST_NAME)
        if participant.aggregate_only:
            given = GivenConsent(Consent.AGGREGATE, "the participants table")
        _record(participant, given, policy.number)


@transaction.atomic
def narrow_consent(participant: Participant, by: User | None) -> None:
    """To aggregate results, in every version. Nothing widens it, as a link proves no identity."""
    for study in versions_of(participant.study).order_by("pk"):
        lock_study(study)
    everyone = Participant.objects.select_related("key", "study")
    if not (found := everyone.filter(pk=participant.pk).first()):
        raise NotFound("The participant has withdrawn.")
    for each in (found, *in_other_versions(found)):
        # Another version's draft inherits it on publishing.
        if (each.study.published_at or each is found) and not each.aggregate_only:
            _narrow(each, "the contributor" if by else "the participant")
            list_study(each.study)
            record(by, Action.CONSENT_NARROWED, each.study.slug)


def inherit_narrowed_consent(participant: Participant, earlier: Participant) -> None:
    """The contributor's own files do not know of it, so uploading them again would undo it."""
    same_study = earlier.aggregate_only and earlier.study.series == participant.study.series
    if (same_study or earlier.consents.count() > 1) and not participant.aggregate_only:
        _narrow(participant, "an earlier upload")


def _narrow(participant: Participant, source: str) -> None:
    register.note(register.Deed.NARROWING, participant.pk)
    participant.set_details(participant.name, participant.attributes, aggregate_only=True)
    participant.save(update_fields=["sealed_details"])
    given = GivenConsent(Consent.AGGREGATE, source)
    _record(participant, given, Policy.of(participant.study).number)


def _record(participant: Participant, given: GivenConsent, policy_version: int) -> None:
    sealed = seal(participant.key, "consent", asdict(given))
    participant.consents.create(policy_version=policy_version, sealed_consent=sealed)
