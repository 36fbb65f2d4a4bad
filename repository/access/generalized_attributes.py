"""A study's generalized participants table, which is frozen when the study is published.

A person keeps their group in every version and study, since recordings link their rows.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple

from django.db import transaction
from django.db.models import Q, QuerySet

from policies.attributes.carried_groups import PublishedTable, carry_forward, regroup
from policies.attributes.participant_table import Attribute, list_attributes
from policies.attributes.values import Cell
from repository.access.participant_names import ParticipantNames
from repository.access.policy import Policy
from repository.studies.models import Participant, Study
from repository.vault.keys import seal, unseal


def attributes_of(everyone: Sequence[Participant]) -> tuple[Attribute, ...]:
    if not everyone:
        return ()
    people, names = {str(p.pk): p.attributes for p in everyone}, [p.name for p in everyone]
    return list_attributes(people, names, ParticipantNames(everyone[0].study).found_in)


def generalized_rows(policy: Policy, everyone: Sequence[Participant]) -> dict[str, dict[str, Cell]]:
    """Return the rows by participant id. For a draft, compute what publishing would freeze."""
    study = policy.study
    if study.published_at:
        return {str(p.pk): row for p in everyone if (row := _stored_row(p))}
    earlier = _published_with_same_people(study)
    sharing = _by_person([p for p in everyone if not p.aggregate_only], _namesakes(study, earlier))
    rows = carry_forward(
        {key: p.attributes for key, p in sharing.items()},
        attributes_of(everyone),
        _grouped_first(policy),
        [_table(each) for each in earlier.values()],
    )
    return {str(sharing[key].pk): row for key, row in rows.items()}


def freeze_generalized_rows(policy: Policy) -> None:
    """Store each row under its participant's key. Call this just before publishing."""
    everyone = _participants(policy.study)
    rows = generalized_rows(policy, everyone) if policy.study.has_attributes else {}
    for participant in everyone:
        _store_row(participant, rows.get(str(participant.pk)))


@transaction.atomic
def regroup_published(study: Study) -> None:
    """Align a published study's rows with those of earlier studies that hold the same people.

    Call this on each study, oldest first, when people were linked after their rows were frozen.
    """
    earlier = [_table(each) for each in _published_with_same_people(study).values()]
    everyone = _participants(study)
    table = _table(everyone)
    if not any(key in each.rows for each in earlier for key in table.rows):
        return
    rows = regroup(table, attributes_of(everyone), _grouped_first(Policy.of(study)), earlier)
    people = _by_person([p for p in everyone if p.sealed_generalized])
    by_participant = {people[key].pk: row for key, row in rows.items()}
    for participant in everyone:
        _store_row(participant, by_participant.get(participant.pk))


def _grouped_first(policy: Policy) -> Callable[[Attribute], bool]:
    guarded = {name for rule in policy.rules for name in rule.dropped}
    return lambda each: (
        each.plain and policy.releases_attribute(each) and each.column_name not in guarded
    )


def _published_with_same_people(study: Study) -> dict[Study, list[Participant]]:
    """Return the earlier versions, and earlier studies of any of these people, oldest first."""
    people = Participant.objects.filter(study__series=study.series).values("person")
    linked = Participant.objects.filter(person__in=people).values("study")
    studies = Study.objects.filter(Q(series=study.series) | Q(pk__in=linked))
    found = defaultdict(list)
    everyone = Participant.objects.filter(study__in=_published_before(study, studies))
    ordered = everyone.order_by("study__published_at", "study", "pk")
    for participant in ordered.select_related("key", "study"):
        found[participant.study].append(participant)
    return dict(found)


def _published_before(study: Study, studies: QuerySet[Study]) -> QuerySet[Study]:
    if not (when := study.published_at):
        return studies.filter(published_at__isnull=False)
    return studies.filter(Q(published_at__lt=when) | Q(published_at=when, pk__lt=study.pk))


def _namesakes(draft: Study, earlier: Mapping[Study, list[Participant]]) -> dict[str, Participant]:
    """Return the participant who last had each name in an earlier version."""
    versions = (everyone for study, everyone in earlier.items() if study.series == draft.series)
    return {p.name.strip().casefold(): p for everyone in versions for p in everyone}


def _by_person(
    everyone: Sequence[Participant], namesakes: Mapping[str, Participant] | None = None
) -> dict[str, Participant]:
    """Key participants by person. Someone who takes part twice counts once in a group."""
    found: dict[str, Participant] = {}
    for each in everyone:
        same = each if each.person_id else (namesakes or {}).get(each.name.strip().casefold(), each)
        found.setdefault(str(same.person_id or same.pk), each)
    return found


def _table(everyone: Sequence[Participant]) -> PublishedTable:
    people = _by_person([p for p in everyone if p.sealed_generalized])
    return PublishedTable(
        {key: _stored_row(p) for key, p in people.items()},
        {key: p.attributes for key, p in people.items()},
    )


def _participants(study: Study) -> list[Participant]:
    return list(study.participants.select_related("key", "person").order_by("pk"))


def _stored_row(participant: Participant) -> dict[str, Cell]:
    if not participant.sealed_generalized:
        return {}
    stored = unseal(participant.key, "generalized", participant.sealed_generalized)
    return {title: Cell(*cell) for title, cell in stored.items()}


def _store_row(participant: Participant, row: Mapping[str, Cell] | None) -> None:
    if (row or {}) != _stored_row(participant):
        cells = {title: astuple(cell) for title, cell in (row or {}).items()}
        sealed = seal(participant.key, "generalized", cells) if cells else None
        participant.sealed_generalized = sealed
        participant.save(update_fields=["sealed_generalized"])
