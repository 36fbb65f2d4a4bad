"""Recognizes a participant in their contributor's other studies, so that they have one budget.

They are the same person if they have the same recording, or the same name in a study of the same
pool or in an earlier version of this one. Two that were merged are never split.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from uuid import UUID

from repository.participants.consent import inherit_narrowed_consent
from repository.queries import ledger
from repository.queries.models import RecordingMark
from repository.studies.models import Participant, Person, Study
from repository.uploads.originals import recording_digests
from repository.vault.keys import keyed_hash

_MIN_SAMPLES = 100  # fewer could have the same statistics by chance


def link_people(study: Study) -> None:
    """Give each participant of a study being published a `Person`, merged with any they match."""
    ledger.lock([study])
    participants = {p.pk: p for p in study.participants.select_related("key")}
    holders, owed_micro = defaultdict(set), ledger.owed_micro(study)
    for participant in participants.values():
        participant.person = Person.objects.create(spent_micro=owed_micro)
        for digest in _fingerprints(participant):
            holders[keyed_hash(f"mark {study.owner_id} {digest}")].add(participant.pk)
    Participant.objects.bulk_update(participants.values(), ["person"], batch_size=200)
    # A recording that two of them share identifies neither.
    by_digest = {digest: participants[min(pks)] for digest, pks in holders.items() if len(pks) == 1}
    earlier = RecordingMark.objects.filter(participant__study__owner=study.owner_id)
    digests, known = list(by_digest), list[tuple[str, UUID]]()
    for start in range(0, len(digests), 500):
        same = earlier.filter(digest__in=digests[start : start + 500])
        known += same.values_list("digest", "participant")
    others = Participant.objects.select_related("key", "study").in_bulk({pk for _, pk in known})
    shared = Counter((by_digest[digest], others[pk]) for digest, pk in known)
    # The likeliest first, since a recording that was filed under the wrong person links two.
    matches = sorted(shared, key=lambda pair: (-shared[pair], _name(pair[0]) != _name(pair[1])))
    RecordingMark.objects.bulk_create(
        RecordingMark(participant=p, digest=d) for d, p in by_digest.items()
    )

    published = study.owner.studies.filter(published_at__isnull=False).exclude(pk=study.pk)
    versions = {other.study for own, other in matches if _name(own) == _name(other)}
    versions |= set(published.filter(origin=study.origin)) if study.origin else set()
    versions |= set(published.filter(series=study.series))
    recognized = {(own.pk, other.study_id) for own, other in matches}
    same_name = (pair for each in versions for pair in _same_name_pairs(study, each))
    # Recordings first, since people may have been renumbered.
    pairs = [*matches, *(p for p in same_name if (p[0].pk, p[1].study_id) not in recognized)]
    for own, other in pairs:
        _merge(own, other)
        inherit_narrowed_consent(own, other)
    for earlier_study in {other.study_id: other.study for _, other in pairs}.values():
        _inherit_limits(study, earlier_study)
    join_pool(study)


def join_pool(study: Study) -> None:
    """Merge participants of the same name across the pool. The caller holds the ledger's lock."""
    published = study.owner.studies.filter(published_at__isnull=False).exclude(pk=study.pk)
    for other in published.filter(pool=study.pool) if study.pool else ():
        for pair in _same_name_pairs(study, other):
            _merge(*pair)


def _inherit_limits(study: Study, earlier: Study) -> None:
    """Copy an earlier study's stricter limits, so that uploading again does not lift them."""
    study.approve_code |= earlier.approve_code
    study.allowance_micro = min(study.allowance_micro, earlier.allowance_micro)
    study.save(update_fields=["approve_code", "allowance_micro"])
    for each in earlier.allowances.filter(epsilon_micro__lt=study.allowance_micro):
        study.allowances.get_or_create(
            analyst=each.analyst, defaults={"epsilon_micro": each.epsilon_micro}
        )


def _fingerprints(participant: Participant) -> Iterator[str]:
    """Yield each file's digest, and each stream's statistics, which survive re-saving a file."""
    yield from recording_digests(participant)
    for summary in filter(None, (episode.summary for episode in participant.episodes.all())):
        for stream in summary.streams:
            if stream.samples >= _MIN_SAMPLES and any(stream.std):
                statistics = [f"{value or 0:.5g}" for value in (*stream.mean, *stream.std)]
                yield f"{stream.kind} {stream.samples} {statistics}"


def _name(participant: Participant) -> str:
    return participant.name.strip().casefold()


def _same_name_pairs(study: Study, other: Study) -> Iterator[tuple[Participant, Participant]]:
    theirs = {_name(each): each for each in other.participants.select_related("key")}
    for own in study.participants.select_related("key"):
        if _name(own) in theirs:
            yield own, theirs[_name(own)]


def _merge(one: Participant, other: Participant) -> None:
    """Merge two participants' `Person` rows. Their spending adds up, as both are one person."""
    people = list(
        Person.objects.filter(participants__in=[one.pk, other.pk]).distinct().order_by("pk")
    )
    if len(people) < 2:
        return
    kept, merged = people
    studies = [set(person.participants.values_list("study", flat=True)) for person in people]
    if studies[0] & studies[1]:  # it would make two participants of one study into one person
        kept.spent_micro = merged.spent_micro = max(kept.spent_micro, merged.spent_micro)
        merged.save()
    else:
        kept.spent_micro += merged.spent_micro
        merged.participants.update(person=kept)
        merged.delete()
    kept.save()
    families = set(
        Study.objects.filter(pk__in=studies[0] | studies[1]).values_list("family", flat=True)
    )
    if len(families) > 1:
        Study.objects.filter(family__in=families).update(family=min(families))
