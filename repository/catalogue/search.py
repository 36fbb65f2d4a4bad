"""Catalogue search for the pages and the API, in a fixed number of database queries."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from django.db.models import Count, Q, QuerySet
from django.http import QueryDict
from django.utils import timezone

from ingest.common_labels.vocabulary import Vocabulary, built_in_vocabulary
from policies.access_levels import Level, Tier
from repository.access.models import Proposal
from repository.accounts.services import Requester, tier_of
from repository.catalogue.facets import COMMON_FACET, LABEL_OPTION_FACET, LENGTH_BANDS
from repository.catalogue.models import Facet
from repository.studies.models import Study
from repository.studies.services import owned_studies
from repository.studies.vocabulary import server_vocabulary

ACCESS_FACET = "get"
FACETS = {
    ACCESS_FACET: "What I may get",
    "sensor": "Sensor",
    "label": "Label",
    "device": "Device",
    "placement": "Placement",
    "environment": "Environment",
    "length": "Episode length",
    "license": "Licence",
}
LEVEL_TITLES = {
    "full": "recordings in full",
    "reduced": "reduced recordings",
    "features": "features",
    "aggregate": "private answers",
}
_SEARCHED = ("label", COMMON_FACET, "sensor", "author")
_MAX_WORDS, _MAX_CHOSEN, _MAX_OFFERED = 10, 20, 12


@dataclass(frozen=True)
class Option:
    value: str
    text: str
    studies: int
    chosen: bool


@dataclass(frozen=True)
class Search:
    """A user's search. Every word and every facet must match; within a facet, any value may."""

    user: Requester
    words: str
    chosen: Mapping[str, Sequence[str]]
    vocabulary: Vocabulary = field(default_factory=built_in_vocabulary)

    @classmethod
    def parse(cls, user: Requester, query: QueryDict) -> Self:
        given = {name: list(filter(None, query.getlist(name)))[:_MAX_CHOSEN] for name in FACETS}
        words, chosen = query.get("q", ""), {name: v for name, v in given.items() if v}
        vocabulary = server_vocabulary() if words or "label" in chosen else built_in_vocabulary()
        return cls(user, words, chosen, vocabulary)

    def apply(self, studies: QuerySet[Study]) -> QuerySet[Study]:
        """Filter `studies` to those that match."""
        for word in self.words.split()[:_MAX_WORDS]:
            anywhere = _has_facet(name__in=_SEARCHED, value__icontains=word)
            anywhere |= self._has_common_label([word, self.words])  # a synonym may be a phrase
            for column in ("title", "description", "methods", "device", "placement", "doi"):
                anywhere |= Q(**{f"{column}__icontains": word})
            studies = studies.filter(anywhere)
        for name, values in self.chosen.items():
            if name == ACCESS_FACET:
                wanted = self._gives(values)
            elif name == "label":
                own = _has_facet(name=name, value__in=[value.casefold() for value in values])
                wanted = own | self._has_common_label(values)
            else:
                wanted = _has_facet(name=name, value__in=values)
            studies = studies.filter(wanted)
        return studies

    def options(self, studies: QuerySet[Study]) -> list[tuple[str, str, list[Option]]]:
        """List each facet's name, title and values, with how many studies each would find."""
        found = []
        for name, title in FACETS.items():
            others = {key: values for key, values in self.chosen.items() if key != name}
            counts = self._counts(name, replace(self, chosen=others).apply(studies.order_by()))
            chosen = self.chosen.get(name, ())
            values = dict.fromkeys([*(value for value in counts if counts[value]), *chosen])
            texts = LEVEL_TITLES if name == ACCESS_FACET else {}
            listed = [Option(v, texts.get(v, v), counts.get(v, 0), v in chosen) for v in values]
            found.append((name, title, listed))
        return found

    def cards(self, studies: Sequence[Study]) -> list[tuple[Study, str]]:
        """Pair each study with the title of the highest level that the user's tier gets."""
        listed = Study.objects.filter(pk__in=[study.pk for study in studies])
        found: dict[int, str] = defaultdict(str)
        for level, text in reversed(LEVEL_TITLES.items()):
            found |= dict.fromkeys(
                listed.filter(self._gives([level])).values_list("pk", flat=True), text
            )
        return [(study, found[study.pk]) for study in studies]

    def _counts(self, name: str, studies: QuerySet[Study]) -> dict[str, int]:
        if name == ACCESS_FACET:
            return studies.aggregate(
                **{n: Count("pk", filter=self._gives([n])) for n in LEVEL_TITLES}
            )
        indexed = LABEL_OPTION_FACET if name == "label" else name
        rows = Facet.objects.filter(name=indexed, study__in=studies.values("pk")).values("value")
        ranked = rows.annotate(studies=Count("pk")).order_by("-studies", "value")
        counts = {row["value"]: row["studies"] for row in ranked[:500]}
        order = LENGTH_BANDS if name == "length" else list(counts)[:_MAX_OFFERED]
        for value in self.chosen.get(name, ()) if name == "label" else ():
            counts[value] = counts.get(self.vocabulary.find(value) or value.casefold(), 0)
        return {value: counts.get(value, 0) for value in (*order, *self.chosen.get(name, ()))}

    def _has_common_label(self, texts: Sequence[str]) -> Q:
        names = [name for text in texts if (name := self.vocabulary.find(text))]
        return _has_facet(name=COMMON_FACET, value__in=names) if names else Q()

    def _gives(self, levels: Sequence[str]) -> Q:
        """Match studies that give any of `levels`, by tier alone."""
        # A visitor is shown what signing up would bring.
        now, tier = timezone.now(), max(tier_of(self.user), Tier.MEMBER)
        approved = Proposal.objects.filter(
            user=self.user.pk or 0, outcome=Proposal.Outcome.APPROVED, expires_at__gt=now
        )
        granted = _has_facet(name=str(tier), value__in=levels) | (
            Q(pk__in=approved.values("study"))
            & _has_facet(name=str(Tier.APPROVED), value__in=levels)
        )
        is_open = Q(embargo_until=None) | Q(embargo_until__lte=now.date())
        own = (
            owned_studies(self.user) if set(levels) & set(map(str, Level)) else Study.objects.none()
        )
        return (granted & is_open) | Q(pk__in=own.values("pk"))


def _has_facet(**conditions: object) -> Q:
    return Q(pk__in=Facet.objects.filter(**conditions).values("study"))
