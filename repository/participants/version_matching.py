"""Finds a participant in a study's other versions, each of which holds a copy of their data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self
from uuid import UUID

from repository.studies.models import Participant, Study
from repository.uploads.originals import recording_digests


@dataclass(frozen=True)
class Identity:
    """What identifies a participant. It stays usable after their key is destroyed."""

    study: Study
    name: str
    person: int | None
    digests: frozenset[str]
    participant: UUID

    @classmethod
    def of(cls, participant: Participant) -> Self:
        digests = frozenset(recording_digests(participant))
        return cls(
            participant.study, participant.name, participant.person_id, digests, participant.pk
        )

    def in_other_versions(self) -> list[Participant]:
        others = Participant.objects.filter(study__series=self.study.series).exclude(
            study=self.study
        )
        others = others.select_related("key", "study__key", "study__owner")
        found = list(others.filter(person=self.person)) if self.person else []
        return found + list(filter(self._matches, others.filter(study__published_at=None)))

    def _matches(self, candidate: Participant) -> bool:
        """Tell whether a draft's participant is this person.

        A draft is not linked to people yet, and may have renumbered them. So a file unique to this
        person decides, and the name counts only if no file is someone else's.
        """
        digests = set(recording_digests(candidate))
        if digests & self.digests - self._others_digests:
            return True
        someone_else = digests & self._others_digests - self.digests
        return candidate.name.casefold() == self.name.casefold() and not someone_else

    @cached_property
    def _others_digests(self) -> set[str]:
        others = self.study.participants.exclude(pk=self.participant).select_related("key")
        return {digest for each in others for digest in recording_digests(each)}


def in_other_versions(participant: Participant) -> list[Participant]:
    return Identity.of(participant).in_other_versions()
