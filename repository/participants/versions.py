"""One participant across a study's versions, each of which holds a copy of their data."""

from repository.studies.models import Participant
from repository.uploads.originals import recording_digests


def in_other_versions(participant: Participant) -> list[Participant]:
    """A draft does not yet know who is who, so there the same name or file is enough."""
    others = Participant.objects.filter(study__series=participant.study.series).exclude(
        study=participant.study_id
    )
    others = others.select_related("key", "study__key", "study__owner")
    found = list(others.filter(person=participant.person_id)) if participant.person_id else []
    if drafted := list(others.filter(study__published_at=None)):
        name, digests = participant.name.casefold(), set(recording_digests(participant))
        found += [
            each
            for each in drafted
            if each.name.casefold() == name or not digests.isdisjoint(recording_digests(each))
        ]
    return found
