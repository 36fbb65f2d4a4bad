"""Works out which of a contributor's known people a study's participants are.

The evidence, strongest first: the same recordings; the contributor's answer; and the same name in
an earlier version, unless the recordings show that people were renamed.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import cast
from uuid import UUID

from ingest.errors import Problem, quoted
from ingest.study.metadata_tables import SAME_AS
from repository.participants.models import Withdrawal
from repository.participants.shared_content import Overlap, find_overlaps
from repository.studies.models import Participant, Person, Study

NEW = "new"  # the answer for someone who is in no earlier version
_LISTED = 8


@dataclass
class Recognition:
    study: Study
    participants: list[Participant]
    overlaps: set[Overlap]
    # Several people for one participant are the same human, whom nothing had connected before.
    people: dict[UUID, list[int]] = field(default_factory=lambda: defaultdict(list))
    by_name: dict[Study, list[Participant]] = field(default_factory=lambda: defaultdict(list))
    answers: dict[UUID, str] = field(default_factory=dict)
    unknown: list[Participant] = field(default_factory=list)  # those who may need an answer
    missing: list[str] = field(default_factory=list)  # the names that an answer can give
    unanswered: list[Participant] = field(default_factory=list)
    wrong_answers: list[Problem] = field(default_factory=list)

    @property
    def problems(self) -> list[Problem]:
        """What stops the study from being published."""
        if not self.unanswered:
            return self.wrong_answers
        message = (
            f"Say who is who. Not recognized: {listed(each.name for each in self.unanswered)}. "
            f"Here before, and missing now: {listed(self.missing)}. Give each one's earlier name, "
            f"or {NEW}, in a column {SAME_AS} of participants.csv or on the Publish page."
        )
        return [*self.wrong_answers, Problem(message)]

    def copies_of(self, person: int) -> list[Participant]:
        return [each for each in self.participants if person in self.people[each.pk]]


def recognize(study: Study) -> Recognition:
    """Match a study's participants to the people of the contributor's published studies."""
    participants = sorted(study.participants.select_related("key"), key=lambda each: each.name)
    found = Recognition(study, participants, find_overlaps(study))
    _Matcher(found).run()
    return found


def normalized_name(name: str) -> str:
    return name.strip().casefold()


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


class _Matcher:
    def __init__(self, found: Recognition) -> None:
        self.found, study = found, found.study
        self.own = {each.pk: each for each in found.participants}
        sharing = {place.study for each in found.overlaps for place in each.personal}
        published = study.owner.studies.filter(published_at__isnull=False, needs_upgrade=False)
        self.related = [
            each
            for each in published.exclude(pk=study.pk).order_by("-published_at")
            if each.pk in sharing or each.series == study.series or self._same_folder(each)
        ]
        # What this study follows on from: its versions, or else the same folder's earlier uploads.
        self.lineage = [each for each in self.related if each.series == study.series] or [
            each
            for each in self.related
            if self._same_folder(each) and (each.pk in sharing or each.title == study.title)
        ]
        self.rosters = {
            each: {cast(int, p.person_id): p for p in each.participants.select_related("key")}
            for each in self.related
        }
        self.taken: set[int] = set()

    def run(self) -> None:
        self._match_content()
        renamed = {each: self._shows_renaming(each) for each in self.related}
        recognized = {pk for pk, people in self.found.people.items() if people}
        withdrawn = self._withdrawn_names()
        self._apply_answers(recognized, withdrawn)
        for each in dict.fromkeys([*self.lineage, *self.related]):
            if not renamed[each] and self._same_numbering(each):
                self._match_names(each)
        self._ask(recognized, withdrawn, any(renamed[each] for each in self.lineage[:1]))

    def _same_folder(self, other: Study) -> bool:
        return bool(other.origin) and other.origin == self.found.study.origin

    def _accept(self, own: Participant, person: int) -> bool:
        """Match them, unless that would make two participants of one study into one person."""
        people = self.found.people[own.pk]
        together = (r for r in self.rosters.values() if person in r and r.keys() & set(people))
        if person in self.taken or any(together):
            return False
        people.append(person)
        self.taken.add(person)
        return True

    def _match_content(self) -> None:
        episodes = defaultdict(set)
        for overlap in self.found.overlaps:
            for place in overlap.personal:
                pair = cast(tuple[UUID, int], (overlap.own.participant, place.person))
                episodes[pair].add(overlap.own.episode)
        people = Person.objects.filter(withdrawn_at__isnull=False, participants=None)
        gone = set(people.values_list("pk", flat=True)) if episodes else set()

        def likeliest_first(pair: tuple[UUID, int]) -> tuple[int, bool, str, int]:
            own, person = self.own[pair[0]], pair[1]
            names = {normalized_name(r[person].name) for r in self.rosters.values() if person in r}
            return -len(episodes[pair]), normalized_name(own.name) not in names, own.name, person

        # A recording that was filed under the wrong name links two people, so the likeliest wins.
        for pk, person in sorted(episodes, key=likeliest_first):
            if not (person in gone and self.found.people[pk]):
                self._accept(self.own[pk], person)

    def _pairs(self, other: Study) -> Iterator[tuple[Participant, Participant]]:
        roster = self.rosters[other]
        for own in self.own.values():
            yield from ((own, roster[p]) for p in self.found.people[own.pk] if p in roster)

    def _shows_renaming(self, other: Study) -> bool:
        return any(
            normalized_name(a.name) != normalized_name(b.name) for a, b in self._pairs(other)
        )

    def _same_numbering(self, other: Study) -> bool:
        versions = other.series == self.found.study.series
        return versions or self._same_folder(other) or any(self._pairs(other))

    def _match_names(self, other: Study) -> None:
        theirs = {normalized_name(each.name): pk for pk, each in self.rosters[other].items()}
        for own in self.own.values():
            person = theirs.get(normalized_name(own.name))
            settled = own.pk in self.found.answers or self.found.people[own.pk]
            if person and not settled and self._accept(own, person):
                self.found.by_name[other].append(own)

    def _withdrawn_names(self) -> dict[str, str]:
        """Return the names of those who withdrew, until the contributor has erased them."""
        study, own = self.found.study, {normalized_name(p.name) for p in self.own.values()}
        pooled = study.owner.studies.filter(pool=study.pool) if study.pool else []
        rows = Withdrawal.objects.filter(study__in=[*self.lineage, *pooled])
        return {
            normalized_name(each.name): each.name
            for each in rows.select_related("study__key")
            if each.study in self.lineage or normalized_name(each.name) in own
        }

    def _earlier_people(self) -> dict[str, int]:
        """Name each earlier person once. An older holder of a reused name gets their version."""
        named: dict[str, int] = {}
        seen: set[int] = set()
        for study in self.lineage:
            for person, each in sorted(self.rosters[study].items(), key=lambda item: item[1].name):
                if person not in seen:
                    seen.add(person)
                    name = each.name if each.name not in named else f"{each.name} ({study.slug})"
                    named[name] = person
        return named

    def _answer_of(self, own: Participant, carried_over: set[tuple[str, str]]) -> str:
        return own.answer if (own.name, own.same_as) in carried_over else own.same_as or own.answer

    def _apply_answers(self, recognized: set[UUID], withdrawn: dict[str, str]) -> None:
        earlier = {normalized_name(name): pk for name, pk in self._earlier_people().items()}
        # A new version starts with a copy of the table, whose answers were about the one before.
        last = self.rosters[self.lineage[0]].values() if self.lineage else ()
        carried_over = {(each.name, each.same_as) for each in last}
        for own in self.own.values() if self.related or withdrawn else ():
            if not (answer := self._answer_of(own, carried_over)):
                continue
            key, people = normalized_name(answer), self.found.people[own.pk]
            if own.pk in recognized:
                agrees = earlier.get(key) in people or not set(people) & set(earlier.values())
                fault = "" if agrees else "their recordings are another earlier participant's"
            elif key in earlier:
                fault = (
                    "" if self._accept(own, earlier[key]) else "someone else here is that person"
                )
            elif key in withdrawn:
                fault = "that person has withdrawn, so their files must be deleted"
            else:
                fault = "" if key == NEW else "no earlier version has that name"
            if fault:
                message = (
                    f"{quoted(own.name)} is said to be {quoted(answer)}, but {fault}. Correct "
                    f"the files, or the answer in {SAME_AS} or on the Publish page."
                )
                self.found.wrong_answers.append(Problem(message))
            self.found.answers[own.pk] = answer

    def _ask(self, recognized: set[UUID], withdrawn: dict[str, str], renamed: bool) -> None:
        found = self.found
        unmatched = [p for p in self.own.values() if not found.people[p.pk]]
        last = self.rosters[self.lineage[0]] if self.lineage else {}
        anyone_missing = bool(last.keys() - self.taken) or (renamed and bool(withdrawn))
        found.unanswered = [
            each
            for each in unmatched
            if each.pk not in found.answers
            and (anyone_missing or normalized_name(each.name) in withdrawn)
        ]
        answered = [p for p in self.own.values() if p.pk in found.answers.keys() - recognized]
        found.unknown = sorted([*found.unanswered, *answered], key=lambda each: each.name)
        missing = [name for name, pk in self._earlier_people().items() if pk not in self.taken]
        found.missing = list(dict.fromkeys([*missing, *withdrawn.values()]))
