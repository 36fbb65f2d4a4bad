"""A study's generalized participants table, which is frozen when the study is published."""

from collections.abc import Sequence
from dataclasses import astuple

from policies.attributes.participant_table import Attribute, generalize_people, list_attributes
from policies.attributes.values import Cell
from repository.access.participant_names import ParticipantNames
from repository.access.policy import Policy
from repository.studies.models import Participant
from repository.vault.keys import seal, unseal


def attributes_of(everyone: Sequence[Participant]) -> tuple[Attribute, ...]:
    if not everyone:
        return ()
    people, names = {str(p.pk): p.attributes for p in everyone}, [p.name for p in everyone]
    return list_attributes(people, names, ParticipantNames(everyone[0].study).found_in)


def generalized_rows(policy: Policy, everyone: Sequence[Participant]) -> dict[str, dict[str, Cell]]:
    """Return the rows by participant id. For a draft, compute what publishing would freeze."""
    if policy.study.published_at:
        stored = {
            str(p.pk): unseal(p.key, "generalized", p.sealed_generalized)
            for p in everyone
            if p.sealed_generalized
        }
        return {key: {t: Cell(*cell) for t, cell in row.items()} for key, row in stored.items()}
    guarded = {name for rule in policy.rules for name in rule.dropped}
    return generalize_people(
        {str(p.pk): p.attributes for p in everyone if not p.aggregate_only},
        attributes_of(everyone),
        lambda each: (
            each.plain and policy.releases_attribute(each) and each.column_name not in guarded
        ),
    )


def freeze_generalized_rows(policy: Policy) -> None:
    """Store each row under its participant's key. Call this just before publishing."""
    everyone = list(policy.study.participants.select_related("key").order_by("pk"))
    rows = generalized_rows(policy, everyone) if policy.study.has_attributes else {}
    for participant in everyone:
        if row := rows.get(str(participant.pk)):
            cells = {title: astuple(cell) for title, cell in row.items()}
            participant.sealed_generalized = seal(participant.key, "generalized", cells)
            participant.save(update_fields=["sealed_generalized"])
