"""The names that no released label or attribute of a study may hold."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from django.db.models import Q

from policies.attributes.names import Named, name_keys, text_keys
from repository.access.models import BarredText
from repository.studies.models import Participant, Study
from repository.vault.keys import keyed_hash


@dataclass(frozen=True)
class ParticipantNames:
    """Everyone in any version of a study, past or present. Nothing is read until it is needed."""

    study: Study

    def found_in(self, text: str) -> bool:
        if not text_keys(text).isdisjoint(self._keys):
            return True
        return bool(self._barred) and self._digest(text) in self._barred

    def bar_texts_naming(self, people: Iterable[Named]) -> None:
        """Mark the others' labels and attributes that name these people, before the names go."""
        people = list(people)
        keys = name_keys(people, (name for name, _ in self._people))
        texts: set[str] = set()
        everyone = Participant.objects.filter(study__series=self.study.series)
        for each in everyone.select_related("key").prefetch_related("episodes"):
            if (each.name, each.attributes) not in people:
                texts.update(*each.attributes.items())
                summaries = filter(None, (episode.summary for episode in each.episodes.all()))
                texts.update(*(summary.labels for summary in summaries))
        digests = {self._digest(text) for text in texts if keys & text_keys(text)} - self._barred
        BarredText.objects.bulk_create(
            BarredText(series=self.study.series, digest=digest) for digest in digests
        )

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
        rows = BarredText.objects.filter(series=self.study.series)
        return frozenset(rows.values_list("digest", flat=True))

    def _digest(self, text: str) -> str:
        return keyed_hash(f"text {self.study.series} {text}")
