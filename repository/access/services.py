"""A contributor's changes to a study's policy. Each makes a new version."""

from dataclasses import dataclass

from repository.access.policy import Policy
from repository.access.study_contents import Contents
from repository.accounts.models import User
from repository.errors import NotFound
from repository.studies.services import lock_study, own_study


@dataclass(frozen=True)
class Wording:
    """A label or an attribute's title."""

    text: str
    goes_out: bool
    note: str


@dataclass(frozen=True)
class Wordings:
    confirmed: bool
    labels: tuple[Wording, ...]
    attributes: tuple[Wording, ...]
    removed: tuple[Wording, ...]  # direct identifiers


def own_policy(user: User, slug: str, *, lock: bool = False) -> tuple[Policy, Contents]:
    study = own_study(user, slug)
    study = lock_study(study) if lock else study
    contents = Contents.of(study)
    return Policy.of(study), contents


def rules_of(user: User, slug: str, number: int | None = None) -> tuple[int, str]:
    """A version's number and rules. By default, the one that is in force."""
    versions = own_study(user, slug).policy_versions.order_by("-number")
    if version := (versions if number is None else versions.filter(number=number)).first():
        return version.number, version.choices.text
    if not number:
        return 0, ""
    raise NotFound(f"The study's policy has no version {number}.")


def wordings(policy: Policy, contents: Contents) -> Wordings:
    labels = (
        Wording(label, policy.label_goes_out(label), f"in {count} episode{'s' * (count > 1)}")
        for label, count in contents.labels.items()
    )
    attributes = [
        Wording(each.title, policy.attribute_goes_out(each), each.identifier)
        for each in contents.attributes
    ]
    return Wordings(
        policy.choices.labels is not None,
        tuple(labels),
        tuple(each for each in attributes if not each.note),
        tuple(each for each in attributes if each.note),
    )
