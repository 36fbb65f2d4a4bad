"""Finds where a study's recordings are held already, by their fingerprints."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple
from uuid import UUID

from django.db.models import Q

from repository.studies.models import Fingerprint, Study


class Place(NamedTuple):
    """Where some samples are held. If the recording is gone, only the person is known."""

    study: int | None
    participant: UUID | None
    episode: UUID | None
    person: int | None


@dataclass(frozen=True)
class Overlap:
    """Samples that one of the study's episodes has in common with earlier ones."""

    own: Place
    earlier: frozenset[Place]
    # The earlier places where the samples are one person's, if here they are one person's too.
    personal: frozenset[Place]


def find_overlaps(study: Study) -> set[Overlap]:
    own_rows = Fingerprint.objects.filter(episode__participant__study=study)
    published = Study.objects.filter(
        owner=study.owner_id, published_at__isnull=False, needs_upgrade=False
    ).exclude(pk=study.pk)
    rows = Fingerprint.objects.filter(digest__in=own_rows.values("digest")).filter(
        Q(episode=None) | Q(episode__participant__study__in=published)
    )
    earlier, own = defaultdict(set), defaultdict(set)
    place = ("episode__participant__study", "episode__participant", "episode")
    for digest, *where, person, gone in rows.values_list(
        "digest", *place, "episode__participant__person", "person"
    ).iterator():
        earlier[digest].add(Place(where[0], where[1], where[2], person or gone))
    if not earlier:
        return set()
    for digest, *where in own_rows.values_list("digest", *place).iterator():
        own[digest].add(Place(where[0], where[1], where[2], None))
    groups = {(frozenset(own[digest]), frozenset(places)) for digest, places in earlier.items()}
    return {
        Overlap(each, places, _personal(places) if _personal(here) else frozenset())
        for here, places in groups
        for each in here
    }


def _personal(places: frozenset[Place]) -> frozenset[Place]:
    """Keep the places in studies where only one participant has the samples."""
    holders = defaultdict(set)
    for each in places:
        holders[each.study].add(each.participant)
    return frozenset(each for each in places if len(holders[each.study]) == 1)


def first_holders(study: Study, overlaps: Iterable[Overlap]) -> Iterator[tuple[Overlap, Place]]:
    """Yield where each separate study first held the samples, if it did so before this series."""
    published = study.owner.studies.filter(published_at__isnull=False).order_by("published_at")
    series_of: dict[int | None, int] = dict(published.values_list("pk", "series"))
    order = {pk: number for number, pk in enumerate(series_of)}
    for overlap in overlaps:
        first: dict[int, int | None] = {}
        held = (each for each in overlap.earlier if each.study in order)
        for place in sorted(held, key=lambda each: order[each.study]):
            if (series := series_of[place.study]) == study.series:
                break
            if first.setdefault(series, place.study) == place.study:
                yield overlap, place
