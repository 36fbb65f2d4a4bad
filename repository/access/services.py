"""Shows a contributor their study's rules, and which labels and attributes are released."""

from collections.abc import Collection
from dataclasses import dataclass

from ingest.errors import InputError, quoted
from repository.access.policy import Policy
from repository.access.study_contents import StudyContents
from repository.accounts.models import User
from repository.errors import NotFound
from repository.studies.services import lock_versions, own_study


@dataclass(frozen=True)
class ReleasableName:
    """A label or an attribute's title."""

    text: str
    goes_out: bool
    note: str
    kind: str = "attribute"


@dataclass(frozen=True)
class ReleasableNames:
    confirmed: bool
    labels: tuple[ReleasableName, ...]
    attributes: tuple[ReleasableName, ...]
    removed: tuple[ReleasableName, ...]  # direct identifiers, labels among them, with the reason


def own_policy(user: User, slug: str, *, lock: bool = False) -> tuple[Policy, StudyContents]:
    study = own_study(user, slug)
    study = lock_versions(study) if lock else study
    contents = StudyContents.of(study)
    return Policy.of(study), contents


def versioned_rules(user: User, slug: str, number: int | None = None) -> tuple[int, str]:
    """Return a policy version's number and rules, by default those of the one in force."""
    versions = own_study(user, slug).policy_versions.order_by("-number")
    if version := (versions if number is None else versions.filter(number=number)).first():
        return version.number, version.choices.text
    if not number:
        return 0, ""
    raise NotFound(f"The study's policy has no version {number}.")


def rules_from_elsewhere(policy: Policy) -> list[str]:
    """Describe the contributor's rules that apply here, and are changed in another place."""
    places = {
        f"{each.study.slug}, version {each.study.version}": each.stated for each in policy.others
    }
    for each in (policy, *policy.others):
        for number, text in policy.lost_rules(each).items():
            places[f"version {number}, which a restore lost, until it is published again"] = text
    for source in policy.sources.values():
        places[f"{source.study.slug}, for the recordings that it had first"] = source.own
    return [
        f"The rule {rule.id} also applies, from {place}: {rule.reason}"
        for place, written in places.items()
        for rule in written.rules
        if rule not in policy.stated.rules
    ]


def releasable_names(policy: Policy, contents: StudyContents) -> ReleasableNames:
    labels, removed = [], []
    for label, count in contents.labels.items():
        if reason := policy.identifier_in(label):
            removed.append(ReleasableName(label, False, reason, "label"))
        else:
            note = f"in {count} episode{'s' * (count > 1)}"
            labels.append(ReleasableName(label, policy.releases_label(label), note, "label"))
    attributes = [
        ReleasableName(each.title, policy.releases_attribute(each), each.identifier)
        for each in contents.attributes
    ]
    return ReleasableNames(
        policy.choices.labels is not None,
        tuple(labels),
        tuple(each for each in attributes if not each.note),
        (*removed, *(each for each in attributes if each.note)),
    )


def check_confirmable(
    found: ReleasableNames, labels: Collection[str], attributes: Collection[str]
) -> None:
    """Raise `InputError` for each label or attribute that is unknown or could identify someone."""
    reasons = {(each.kind, each.text): each.note for each in found.removed}
    problems = [
        f"The {kind} {quoted(text)} cannot be confirmed: {reasons[kind, text]}. Leave it out, or "
        "reword it in the study's files and upload them again (as a new version, once published)."
        if (kind, text) in reasons
        else f"The study has no {kind} {quoted(text)} that could be released. "
        "Look at its list again."
        for kind, given, known in (
            ("label", labels, found.labels),
            ("attribute", attributes, found.attributes),
        )
        for text in sorted(set(given) - {each.text for each in known})
    ]
    if problems:
        raise InputError(*problems)
