"""The names that no released label or attribute of a study may hold."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from django.db.models import Q

from policies.attributes.names import Named, name_keys, text_keys
from repository.studies.models import Participant, Study
from repository.uploads.models import BarredFile
from repository.vault.keys import keyed_hash


@dataclass(frozen=True)
class ParticipantNames:
    """Everyone in any version of a study, past or present. Nothing is read until it is needed."""

    study: Study

    def found_in(self, text: str) -> bool:
        keys = text_keys(text)
        if not keys.isdisjoint(self._keys):
            return True
        return bool(self._barred) and any(self._digest(key) in self._barred for key in keys)

    def bar(self, people: Iterable[Named]) -> None:
        """Keep keyed hashes of these people's names, so that they count once the names are gone."""
        keys = name_keys(people, (name for name, _ in self._people))
        rows = [BarredFile(self._digest(key)) for key in keys]
        BarredFile.objects.bulk_create(rows, ignore_conflicts=True)

    @cached_property
    def _people(self) -> list[Named]:
        versions = Study.objects.filter(series=self.study.series)
        here = Participant.objects.filter(study__in=versions)
        same = Participant.objects.filter(
            Q(study__in=versions) | Q(person__in=here.values("person"))
        )
        people: list[Named] = [(p.name, p.attributes) for p in same.select_related("key__parent")]
        withdrew = versions.filter(withdrawals__isnull=False).distinct().select_related("key")
        for version in withdrew.prefetch_related("withdrawals"):
            people += [(each.name, {}) for each in version.withdrawals.all()]
        return people

    @cached_property
    def _keys(self) -> frozenset[str]:
        return name_keys(self._people)

    @cached_property
    def _barred(self) -> frozenset[str]:
        rows = BarredFile.objects.filter(pk__startswith=self._prefix)
        return frozenset(rows.values_list("pk", flat=True))

    @property
    def _prefix(self) -> str:
        return f"name:{self.study.series}:"  # no file's digest starts like this

    def _digest(self, key: str) -> str:
        return self._prefix + keyed_hash(self._prefix + key)[:32]


def bar_names(participant: Participant) -> None:
    """Keep a participant's names unreleasable. Call this before their key is destroyed."""
    copies = participant.person.participants.all() if participant.person else [participant]
    people = [(each.name, each.attributes) for each in copies]
    ParticipantNames(participant.study).bar(people)
