"""Shows a contributor their study's rules, and which labels and attributes are released."""

from dataclasses import dataclass

from repository.access.policy import Policy
from repository.access.study_contents import StudyContents
from repository.accounts.models import User
from repository.errors import NotFound
from repository.studies.services import lock_study, own_study


@dataclass(frozen=True)
class ReleasableName:
    """A label or an attribute's title."""

    text: str
    goes_out: bool
    note: str


@dataclass(frozen=True)
class ReleasableNames:
    confirmed: bool
    labels: tuple[ReleasableName, ...]
    attributes: tuple[ReleasableName, ...]
    removed: tuple[ReleasableName, ...]  # direct identifiers


def own_policy(user: User, slug: str, *, lock: bool = False) -> tuple[Policy, StudyContents]:
    study = own_study(user, slug)
    study = lock_study(study) if lock else study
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


def releasable_names(policy: Policy, contents: StudyContents) -> ReleasableNames:
    labels = (
        ReleasableName(
            label, policy.releases_label(label), f"in {count} episode{'s' * (count > 1)}"
        )
        for label, count in contents.labels.items()
    )
    attributes = [
        ReleasableName(each.title, policy.releases_attribute(each), each.identifier)
        for each in contents.attributes
    ]
    return ReleasableNames(
        policy.choices.labels is not None,
        tuple(labels),
        tuple(each for each in attributes if not each.note),
        tuple(each for each in attributes if each.note),
    )
