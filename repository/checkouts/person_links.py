"""Decides which participants of different studies a recipient may know to be one person.

Two are linked only if the recipient could check out both, and one of these holds:

- They own both studies.
- They would get the same samples from both, and so could see it for themselves.
- The studies are versions of one study or in one pool, and joining what they give is harmless.

The answer does not depend on what else is in a checkout, so two checkouts agree with each other.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from uuid import UUID

from policies.access_levels import Level
from policies.release import StreamDecision
from repository.access.gateway import Access, EpisodeAccess
from repository.accounts.models import User
from repository.checkouts.pseudonyms import participant_pseudonym
from repository.studies.models import Fingerprint, Participant, Study

_BATCH = 500


def linked_pseudonyms(user: User, participants: Iterable[Participant]) -> dict[UUID, list[str]]:
    """Map each linked participant to all of their person's pseudonyms that the user may know.

    The first is from the earliest study, and names the person. Those with no link are left out.
    """
    wanted = {each.pk: each.person_id for each in participants if each.person_id}
    people, places = sorted(set(wanted.values())), defaultdict(list)
    for first in range(0, len(people), _BATCH):
        rows = Participant.objects.filter(
            person__in=people[first : first + _BATCH], study__published_at__isnull=False
        )
        ordered = rows.order_by("study__published_at", "study")
        for each in ordered.select_related("key", "person", "study"):
            places[each.person_id].append(each)
    recipient = _Recipient(user)
    found: dict[UUID, list[str]] = {}
    for everywhere in (each for each in places.values() if len(each) > 1):
        for group in recipient.groups(everywhere):
            names = [participant_pseudonym(user, each) for each in group]
            found |= {each.pk: names for each in group if each.pk in wanted and len(group) > 1}
    return found


class _Recipient:
    """One user's access to the studies that share people, each worked out once."""

    def __init__(self, user: User) -> None:
        self._user = user
        self._access = cache(self._find_access)
        self._may_join = cache(self._find_may_join)

    def groups(self, everywhere: list[Participant]) -> list[list[Participant]]:
        """Split one person's participants into those that can be linked, keeping their order."""
        groups: list[list[Participant]] = []
        for each in (each for each in everywhere if any(self._episodes(each))):
            joined = [group for group in groups if any(self._links(each, p) for p in group)]
            merged = sorted([each, *(p for group in joined for p in group)], key=everywhere.index)
            groups = [*(group for group in groups if group not in joined), merged]
        return groups

    def _links(self, one: Participant, other: Participant) -> bool:
        a, b = one.study, other.study
        if self._access(a).sees_all and self._access(b).sees_all:
            return True
        pooled = bool(a.pool) and (a.owner_id, a.pool) == (b.owner_id, b.pool)
        if (a.series == b.series or pooled) and self._may_join(a.family, b.family):
            return True
        return self._gets_same_samples(one, other)

    def _find_access(self, study: Study) -> Access:
        """Count them as having every data type, so that no later checkout changes the answer."""
        access = Access.of(self._user, study)
        return access.asking_for(access.policy.data_types)

    def _find_may_join(self, *families: int) -> bool:
        """Tell whether a link gives nothing away in any of the studies that share people.

        All of them count, because the recipient can carry a link on through equal samples.
        """
        related = Study.objects.filter(family__in=families, published_at__isnull=False)
        accesses = [self._access(study) for study in related]
        foreign = [access for access in accesses if not access.sees_all]
        if any("has" in rule.when for access in foreign for rule in access.policy.rules):
            return False
        # Who else took part splits a generalized group. That also holds for a recipient who has no
        # table yet: their pseudonyms stay the same when their tier rises.
        return not any(access.study.has_attributes for access in accesses) or all(
            each.level is Level.FULL and not each.dropped
            for each in (access.table_decision() for access in foreign)
        )

    def _episodes(self, participant: Participant) -> Iterator[EpisodeAccess]:
        access = self._access(participant.study)
        episodes = participant.episodes.filter(recording__isnull=False)
        decided = (access.episode(each) for each in episodes.prefetch_related("shared__person"))
        return (each for each in decided if each.release.forms)

    def _gets_same_samples(self, one: Participant, other: Participant) -> bool:
        seen: set[object] = set()
        theirs = self._episodes(other)
        for marks in map(_visible_marks, self._episodes(one)):
            # The other's are read only until one matches.
            while seen.isdisjoint(marks) and (more := next(theirs, None)):
                seen |= _visible_marks(more)
            if not seen.isdisjoint(marks):
                return True
        return False


def _visible_marks(decided: EpisodeAccess) -> set[object]:
    """Return what identifies the samples that are released of an episode, and no others."""
    shown = {each.offered.key: each.form for each in decided.streams if _gives_waveform(each)}
    summary = decided.episode.summary
    streams = summary.streams if summary else ()
    marks: set[object] = {
        (each.kind, each.samples, each.mean, each.std, shown[each.name].channels)
        for each in streams
        if each.name in shown and set(shown[each.name].channels) - set(each.flat_channels)
    }
    # Fingerprints also find a trimmed copy, but do not say which of the episode's data matched.
    whole = all(each.is_whole for each in decided.streams) and summary and not summary.unknown
    if whole and shown and all(each.name in shown for each in streams):
        rows = Fingerprint.objects.filter(episode=decided.episode)
        marks.update(rows.values_list("digest", flat=True))
    return marks


def _gives_waveform(stream: StreamDecision) -> bool:
    kind, form = stream.offered.kind, stream.form
    if kind is None or not stream.outputs or form.is_vertical_only:
        return False
    return stream.level >= Level.REDUCED and kind.spec.samples_evenly and not kind.spec.coarse
