"""Finds where a study's recordings are held already, by their fingerprints."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple
from uuid import UUID

from django.db.models import Count, Q, QuerySet

from repository.studies.models import Fingerprint, Participant, Study

# Samples that more participants have are not one person's, but such as a track played to all.
_MAX_COPIES = 2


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
    personal: frozenset[Place]  # the earlier places that show whose the samples are
    copied: bool  # another participant here has them too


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
    overlaps = set()
    for here, places in groups:
        holders = len({each.participant for each in here})
        personal = _personal(places) if holders <= _MAX_COPIES else frozenset()
        overlaps |= {Overlap(each, places, personal, holders > 1) for each in here}
    return overlaps


def sharing_within(study: Study) -> QuerySet[Participant]:
    """Return the participants who have some of the same samples as another in the study."""
    rows = Fingerprint.objects.filter(episode__participant__study=study)
    counted = rows.values("digest").annotate(holders=Count("episode__participant", distinct=True))
    shared = rows.filter(digest__in=counted.filter(holders__gt=1).values("digest"))
    return study.participants.filter(pk__in=shared.values("episode__participant"))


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
