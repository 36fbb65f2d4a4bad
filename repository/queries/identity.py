"""Gives each participant of a published study their `Person`, with its consent and spent budget.

Records that turn out to be one person's are merged, and never split again.
"""

from collections.abc import Iterator
from typing import cast
from uuid import UUID

from django.db.models import Q

from repository.checkouts.receipts import adopt_lost_receipts
from repository.participants.recognition import Recognition, normalized_name
from repository.participants.shared_content import first_holders
from repository.queries import ledger
from repository.studies.models import Participant, Person, SharedRecording, Study
from repository.studies.services import published_versions


def link_people(found: Recognition) -> None:
    """Store who is who in a study that is being published. The caller holds `lock_versions`."""
    study = found.study
    # The budget is one for all versions, so a newcomer starts with what they have spent.
    spent_micro = ledger.charged_micro({study.series})
    for each in found.participants:
        each.person = each.person or Person.objects.create(spent_micro=spent_micro)
    Participant.objects.bulk_update(found.participants, ["person"], batch_size=200)
    _store_shared_recordings(found)
    for each in found.participants:
        known = Person.objects.filter(pk__in=found.people[each.pk], withdrawn_at=None)
        for person in known.exclude(participants=each):
            _merge(Person.objects.get(participants=each), person)
    least = spent_micro + ledger.owed_micro(study)
    Person.objects.filter(participants__study=study, spent_micro__lt=least).update(
        spent_micro=least
    )
    adopt_lost_receipts(study)
    _charge_like_their_sources(study)
    for pair in found.namesakes:
        own, theirs = (Person.objects.get(participants=each) for each in pair)
        Person.objects.filter(pk=own.pk).update(
            spent_micro=max(own.spent_micro, theirs.spent_micro),
            narrowed=own.narrowed or theirs.narrowed,
        )
    same_people = Person.objects.filter(
        Q(participants__study=study) | Q(shared__episode__participant__study=study)
    )
    related = Study.objects.filter(
        Q(participants__person__in=same_people.values("pk"))
        | Q(pk__in={theirs.study_id for _, theirs in found.namesakes})
        | Q(pk__in=published_versions(study).values("pk"))
        | Q(
            pk__in=SharedRecording.objects.filter(episode__participant__study=study).values(
                "source"
            )
        )
    )
    for earlier in related.exclude(pk=study.pk).distinct():
        _join_families(study.pk, earlier.pk)
        _inherit_limits(study, earlier)
    join_pool(study)


def join_pool(study: Study) -> None:
    """Merge participants of the same name across the pool. The caller holds the ledger's lock."""
    published = study.owner.studies.filter(published_at__isnull=False).exclude(pk=study.pk)
    for other in published.filter(pool=study.pool) if study.pool else ():
        for pair in _same_name_pairs(study, other):
            own, theirs = (Person.objects.get(participants=each) for each in pair)
            # Within a study, its recordings and its contributor have said who is who.
            if not _series_of(own) & _series_of(theirs):
                _merge(own, theirs)
                _join_families(study.pk, other.pk)


def _store_shared_recordings(found: Recognition) -> None:
    """Link each episode to the separate studies and the other people that have its samples."""
    person_of: dict[UUID | None, int | None] = {p.pk: p.person_id for p in found.participants}
    withdrawn = set(Person.objects.exclude(withdrawn_at=None).values_list("pk", flat=True))
    links = {
        (overlap.own.episode, place.study, place.person if place in overlap.personal else None)
        for overlap, place in first_holders(found.study, found.overlaps)
    }
    for overlap in found.overlaps:
        own = overlap.own
        known = found.people[cast(UUID, own.participant)]
        for place in overlap.earlier:
            refiled = place in overlap.personal and place.person not in known
            if refiled or place.person in withdrawn:
                links.add((own.episode, None, place.person))
            if refiled and place.episode and not overlap.copied:
                links.add((place.episode, None, person_of[own.participant]))
    SharedRecording.objects.bulk_create(
        (SharedRecording(episode_id=e, source_id=s, person_id=p) for e, s, p in links),
        batch_size=200,
    )


def _charge_like_their_sources(study: Study) -> None:
    """Give whoever has a refiled recording at least the spending of its earlier holder."""
    links = SharedRecording.objects.filter(episode__participant__study=study).exclude(person=None)
    for own, spent in set(links.values_list("episode__participant__person", "person__spent_micro")):
        Person.objects.filter(pk=own, spent_micro__lt=spent).update(spent_micro=spent)


def _inherit_limits(study: Study, earlier: Study) -> None:
    """Copy an earlier study's stricter limits, so that uploading again does not lift them."""
    study.approve_code |= earlier.approve_code
    study.allowance_micro = min(study.allowance_micro, earlier.allowance_micro)
    study.save(update_fields=["approve_code", "allowance_micro"])
    for each in earlier.allowances.filter(epsilon_micro__lt=study.allowance_micro):
        study.allowances.get_or_create(
            analyst=each.analyst, defaults={"epsilon_micro": each.epsilon_micro}
        )


def _same_name_pairs(study: Study, other: Study) -> Iterator[tuple[Participant, Participant]]:
    theirs = {normalized_name(p.name): p for p in other.participants.select_related("key")}
    for own in study.participants.select_related("key"):
        if namesake := theirs.get(normalized_name(own.name)):
            yield own, namesake


def _series_of(person: Person) -> set[int]:
    return set(person.participants.values_list("study__series", flat=True))


def _merge(new: Person, kept: Person) -> None:
    """Merge two records of one person: the stricter consent, and all that either has spent."""
    if new.withdrawn_at or kept.withdrawn_at:  # their participants are being destroyed
        return
    places = [set(each.participants.values_list("study", flat=True)) for each in (new, kept)]
    kept.take_consent_of(new)
    if places[0] & places[1]:  # it would make two participants of one study into one person
        new.take_consent_of(kept)
        most = max(new.spent_micro, kept.spent_micro)
        Person.objects.filter(pk__in=[new.pk, kept.pk]).update(spent_micro=most)
        return
    twice = ledger.charged_micro(_series_of(new), _series_of(kept))
    kept.spent_micro = max(
        kept.spent_micro + new.spent_micro - twice, kept.spent_micro, new.spent_micro
    )
    kept.save(update_fields=["spent_micro"])
    for rows in (new.participants, new.fingerprints, new.shared, new.lost_receipts):
        rows.update(person=kept)
    new.delete()


def _join_families(*studies: int) -> None:
    families = set(Study.objects.filter(pk__in=studies).values_list("family", flat=True))
    if len(families) > 1:
        Study.objects.filter(family__in=families).update(family=min(families))
