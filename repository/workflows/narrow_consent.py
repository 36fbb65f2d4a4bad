"""Narrow a participant's consent to aggregate results, in every version of the study."""

from django.db import transaction

from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import index_study
from repository.errors import NotFound
from repository.participants.consent import narrow_to_aggregate
from repository.participants.version_matching import in_other_versions
from repository.studies.models import Participant
from repository.studies.services import lock_study, versions_of


@transaction.atomic
def narrow_consent(participant: Participant, by: User | None) -> None:
    """Limit a participant to aggregate results. It is permanent, as a link proves no identity."""
    for study in versions_of(participant.study).order_by("pk"):
        lock_study(study)
    participants = Participant.objects.select_related("key", "study")
    if not (found := participants.filter(pk=participant.pk).first()):
        raise NotFound("The participant has withdrawn.")
    for each in (found, *in_other_versions(found)):
        # Another version's draft inherits it on publishing.
        if (each.study.published_at or each is found) and not each.aggregate_only:
            narrow_to_aggregate(each, "the contributor" if by else "the participant")
            index_study(each.study)
            record(by, Action.CONSENT_NARROWED, each.study.slug)
