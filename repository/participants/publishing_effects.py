"""Tells a contributor beforehand what publishing a draft will close, there and elsewhere."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from ingest.study.manifest import Consent
from repository.access.policy import Policy
from repository.participants.recognition import Recognition, listed
from repository.participants.shared_content import first_holders, sharing_within
from repository.studies.models import Person, Study
from repository.studies.strictness import strictest_consent, strictest_environment


def publishing_effects(found: Recognition, policy: Policy) -> list[str]:
    """Describe each effect in a sentence."""
    return [
        *_on_terms(policy),
        *_on_rules(policy),
        *_on_people(found, policy),
        *_on_recordings(found),
        *_on_same_folder(found),
        *_doubts(found),
    ]


def _versions(studies: list[Study]) -> str:
    numbers = [str(each.version) for each in studies]
    return f"version{'s' * (len(numbers) > 1)} {listed(numbers)}"


def _on_terms(policy: Policy) -> Iterator[str]:
    draft, earlier = policy.study, [each.study for each in policy.others]
    for name in ("consent", "environment", "epsilon"):
        strictest = getattr(policy, name)
        shown = (
            f"{name} = {strictest.normalize():f}"
            if name == "epsilon"
            else f'{name} = "{strictest}"'
        )
        if looser := [each for each in earlier if getattr(each, name) != strictest]:
            yield f"This version's {shown} will hold for {_versions(looser)} too."
        elif getattr(draft, name) != strictest:
            yield f"The earlier {shown} holds for this version too. {_TO_LOOSEN[name]}".strip()


_TO_LOOSEN = {
    "consent": "If people have given new consent, declare that after publishing.",
    "environment": "",
    "epsilon": "You can raise the budget after publishing.",
}


def _on_rules(policy: Policy) -> Iterator[str]:
    if not policy.others:
        return
    earlier = replace(policy.others[0], others=policy.others[1:])
    if new := [rule.id for rule in policy.stated.rules if rule not in earlier.own.rules]:
        yield f"These rules will hold for the earlier versions too: {listed(new)}."
    if kept := [rule.id for rule in earlier.own.rules if rule not in policy.stated.rules]:
        yield f"These rules of earlier versions hold for this one too: {listed(kept)}."
    if policy.signed:
        yield "The limits of the consent text that people signed hold for this version too."


def _on_people(found: Recognition, policy: Policy) -> Iterator[str]:
    series = policy.study.series
    people = Person.objects.in_bulk({pk for known in found.people.values() for pk in known})
    earlier = set(
        Person.objects.filter(participants__study__series=series).values_list("pk", flat=True)
    )
    closing, staying = [], []
    for each in found.participants:
        known = [people[pk] for pk in found.people[each.pk]]
        if any(person.aggregate_only_in(series) for person in known):
            staying += [] if each.declared_aggregate else [each.name]
        elif each.declared_aggregate and earlier.intersection(found.people[each.pk]):
            closing.append(each.name)
    if closing and policy.consent is Consent.SHARE:
        yield f"The earlier versions will give only statistics about {listed(closing)}."
    if staying:
        yield f"By their earlier consent, this gives only statistics about {listed(staying)}."
    for study, namesakes in found.by_name.items():
        if study.series != series:
            yield (
                f"{listed(each.name for each in namesakes)}: taken, by name, for the same people "
                f"as in {study.slug}, with one budget and one withdrawal. If they are others, "
                "write new in a column same_as of participants.csv."
            )


def _on_recordings(found: Recognition) -> Iterator[str]:
    episodes = defaultdict(set)
    for overlap, place in first_holders(found.study, found.overlaps):
        episodes[place.study].add(overlap.own.episode)
    for source in Study.objects.filter(pk__in=filter(None, episodes)).order_by("published_at"):
        count = len(episodes[source.pk])
        yield (
            f"{count:,} of the episodes {'is' if count == 1 else 'are'} already in {source.slug}. "
            "That study's consent, environment and rules hold for them here too, where stricter."
        )


def _on_same_folder(found: Recognition) -> Iterator[str]:
    draft = found.study
    if found.namesakes:
        own, theirs = zip(*found.namesakes, strict=True)
        yield (
            f"{listed(dict.fromkeys(each.name for each in own))}: the same names as in "
            f"{theirs[0].study.slug}, from the same folder, so they share its budget. A withdrawal "
            "reaches both only if a column same_as of participants.csv gives the earlier name."
        )
    others = draft.owner.studies.filter(origin=draft.origin, published_at__isnull=False)
    if draft.origin and (
        last := others.exclude(series=draft.series).order_by("published_at").last()
    ):
        stricter = (
            strictest_consent([draft.consent, last.consent]) != draft.consent
            or strictest_environment([draft.environment, last.environment]) != draft.environment
        )
        if stricter and draft.version == 1:
            yield (
                f'{last.slug}, from the same folder, has consent = "{last.consent}" and '
                f'environment = "{last.environment}". This study is looser for every recording '
                "that is not recognized, such as a resampled one. A new version would keep those "
                "terms."
            )


def _doubts(found: Recognition) -> Iterator[str]:
    if refiled := [p.name for p in found.participants if p.pk in found.claims]:
        yield (
            f"{listed(refiled)}: some recordings were someone else's before, and stay under that "
            "person's consent and withdrawal too."
        )
    if twins := sorted(each.name for each in sharing_within(found.study).select_related("key")):
        yield (
            f"{listed(twins)} have samples in common. If a person's recording is filed under two "
            "names, correct that, since their consent may not reach the copy."
        )
    asked = {each.pk for each in found.unknown}
    new = [p.name for p in found.participants if not found.people[p.pk] and p.pk not in asked]
    if new and found.withdrawn:
        yield (
            f"{listed(new)}: taken for new. Check that none is {listed(found.withdrawn)}, who "
            "withdrew, since a resampled or filtered recording is not recognized."
        )
