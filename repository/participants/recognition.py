"""Works out which of a contributor's known people a study's participants are.

The evidence, strongest first: the same recordings; the contributor's answer, which also decides
where recordings conflict; and the same name in an earlier version, unless people were renamed.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import cast
from uuid import UUID

from ingest.errors import Problem, quoted
from ingest.study.metadata_tables import SAME_AS
from repository.participants.models import Withdrawal
from repository.participants.shared_content import Overlap, find_overlaps
from repository.studies.models import Participant, Study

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
    # The same name in another study from the same folder, which is too little to make them one.
    namesakes: list[tuple[Participant, Participant]] = field(default_factory=list)
    answers: dict[UUID, str] = field(default_factory=dict)
    unknown: list[Participant] = field(default_factory=list)  # those who may need an answer
    unanswered: list[Participant] = field(default_factory=list)
    claims: dict[UUID, list[str]] = field(default_factory=dict)  # whose recordings each has
    missing: list[str] = field(default_factory=list)
    withdrawn: list[str] = field(default_factory=list)
    wrong_answers: list[Problem] = field(default_factory=list)

    @property
    def problems(self) -> list[Problem]:
        """What stops the study from being published."""
        if not self.unanswered:
            return self.wrong_answers
        lists = {
            "Not recognized": [p.name for p in self.unanswered if p.pk not in self.claims],
            "In doubt": [
                f"{each.name} (has recordings of {' and '.join(self.claims[each.pk])})"
                for each in self.unanswered
                if each.pk in self.claims
            ],
            "Here before, and missing now": self.missing,
            "Withdrawn": self.withdrawn,
        }
        facts = " ".join(f"{title}: {listed(names)}." for title, names in lists.items() if names)
        message = (
            f"Say who is who. {facts} Keep each person's files under one name. Give their earlier "
            f"name, or {NEW}, in a column {SAME_AS} of participants.csv or on the Publish page."
        )
        return [*self.wrong_answers, Problem(message)]

    @property
    def choices(self) -> list[str]:
        """The earlier names that an answer may need."""
        claimed = (name for each in self.unknown for name in self.claims.get(each.pk, ()))
        return list(dict.fromkeys([*self.missing, *claimed, *self.withdrawn]))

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
            each: {
                cast(int, p.person_id): p for p in each.participants.select_related("key", "person")
            }
            for each in self.related
        }
        self.taken: set[int] = set()
        self.earlier = self._earlier_people()
        self.by_answer = {normalized_name(name): pk for name, pk in self.earlier.items()}
        self.withdrawn = self._withdrawn_names()
        # By participant and person: how many of the one's episodes have samples of the other.
        self.shared = Counter(
            (participant, person)
            for participant, person, _ in {
                (cast(UUID, each.own.participant), cast(int, place.person), each.own.episode)
                for each in found.overlaps
                for place in each.personal
            }
        )

    def run(self) -> None:
        self._read_answers()
        self._match_content()
        renamed = {each: self._shows_renaming(each) for each in self.related}
        recognized = {pk for pk, people in self.found.people.items() if people}
        self._apply_answers(recognized)
        for each in dict.fromkeys([*self.lineage, *self.related]):
            if not renamed[each]:
                self._match_names(each)
        self._ask(recognized, any(renamed[each] for each in self.lineage[:1]))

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

    def _had_name(self, pk: UUID, person: int) -> bool:
        names = (normalized_name(r[person].name) for r in self.rosters.values() if person in r)
        return normalized_name(self.own[pk].name) in names

    def _match_content(self) -> None:
        # They have withdrawn, or a restore has lost them, so no study shows who they are not.
        gone = {
            place.person for o in self.found.overlaps for place in o.personal if not place.study
        }
        gone -= {pk for roster in self.rosters.values() for pk in roster}

        def likeliest_first(pair: tuple[UUID, int]) -> tuple[bool, bool, int, str, int]:
            pk, person = pair
            answer = self.by_answer.get(normalized_name(self.found.answers.get(pk, "")))
            unnamed = not self._had_name(pk, person)
            return answer != person, unnamed, -self.shared[pair], self.own[pk].name, person

        # A recording that was filed under the wrong name links two people, so the likeliest wins.
        for pk, person in sorted(self.shared, key=likeliest_first):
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

    def _match_names(self, other: Study) -> None:
        same_numbering = other in self.lineage or any(self._pairs(other))
        theirs = {normalized_name(each.name): each for each in self.rosters[other].values()}
        for own in self.own.values():
            namesake = theirs.get(normalized_name(own.name))
            if not namesake or own.pk in self.found.answers or self.found.people[own.pk]:
                continue
            if same_numbering and self._accept(own, cast(int, namesake.person_id)):
                self.found.by_name[other].append(own)
            elif self._same_folder(other) and not same_numbering:
                self.found.namesakes.append((own, namesake))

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
        for study in dict.fromkeys([*self.lineage, *filter(self._same_folder, self.related)]):
            for person, each in sorted(self.rosters[study].items(), key=lambda item: item[1].name):
                if person not in seen:
                    seen.add(person)
                    name = each.name if each.name not in named else f"{each.name} ({study.slug})"
                    named[name] = person
        return named

    def _read_answers(self) -> None:
        # A new version starts with a copy of the table, whose answers were about the one before.
        last = self.rosters[self.lineage[0]].values() if self.lineage else ()
        carried_over = {(each.name, each.same_as) for each in last}
        for own in self.own.values() if self.related or self.withdrawn else ():
            in_table = "" if (own.name, own.same_as) in carried_over else own.same_as
            if answer := in_table or own.answer:
                self.found.answers[own.pk] = answer

    def _apply_answers(self, recognized: set[UUID]) -> None:
        for pk, answer in self.found.answers.items():
            own, key = self.own[pk], normalized_name(answer)
            person, people = self.by_answer.get(key), self.found.people[pk]
            if pk in recognized:
                agrees = person in people or set(people).isdisjoint(self.earlier.values())
                fault = "" if agrees else "their recordings are another earlier participant's"
            elif person:
                fault = "" if self._accept(own, person) else "someone else here is that person"
            elif key in self.withdrawn:
                fault = "that person has withdrawn, so their files must be deleted"
            else:
                fault = "" if key == NEW else "no earlier version has that name"
            if fault:
                message = (
                    f"{quoted(own.name)} is said to be {quoted(answer)}, but {fault}. Correct "
                    f"the files, or the answer in {SAME_AS} or on the Publish page."
                )
                self.found.wrong_answers.append(Problem(message))

    def _find_claims(self) -> set[UUID]:
        """Note who has someone else's recordings, and return whom that puts in doubt."""
        found, doubted = self.found, set()
        names = {pk: p.name for roster in self.rosters.values() for pk, p in roster.items()}
        names |= {pk: name for name, pk in self.earlier.items()}
        for (pk, person), count in sorted(self.shared.items(), key=lambda item: item[0][1]):
            people = found.people[pk]
            if person in names and person not in people:
                found.claims.setdefault(pk, [names[p] for p in people if p in names]).append(
                    names[person]
                )
                outweighed = count > max((self.shared[pk, each] for each in people), default=0)
                by_content = any(self.shared[pk, each] for each in people)
                if not people or (by_content and outweighed and person in self.earlier.values()):
                    doubted.add(pk)
        return doubted

    def _ask(self, recognized: set[UUID], renamed: bool) -> None:
        found, doubted = self.found, self._find_claims()
        absent = [
            p for s in self.lineage for pk, p in self.rosters[s].items() if pk not in self.taken
        ]
        gone = {each.person_id for each in absent}
        found.missing = [name for name, pk in self.earlier.items() if pk in gone]
        found.withdrawn = list(self.withdrawn.values())
        # Someone whom an older version dropped counts if mistaking them would lift their limit.
        anyone_missing = any(p.study == self.lineage[0] or p.aggregate_only for p in absent) or (
            renamed and bool(absent or self.withdrawn)
        )
        old_names = {*self.withdrawn, *(normalized_name(each.name) for each in absent)}
        for each in self.own.values():
            suspect = anyone_missing or normalized_name(each.name) in old_names
            in_question = each.pk in doubted or (suspect and not found.people[each.pk])
            if each.pk not in found.answers and in_question:
                found.unanswered.append(each)
            if in_question or (
                each.pk in found.answers and (each.pk not in recognized or each.pk in found.claims)
            ):
                found.unknown.append(each)
