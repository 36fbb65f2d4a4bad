"""A contributor's changes to a study's policy. Each makes a new version."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from django.db import transaction

from ingest.problems import InputError, quoted
from policies.presets import Presets, read_presets, write_presets
from policies.study_policy import check_names, parse_study_policy, policy_entries, policy_text
from repository.access.contents import Contents
from repository.access.models import Choices, PolicyVersion
from repository.access.policy import Policy
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import list_study
from repository.errors import Conflict, NotFound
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


@transaction.atomic
def set_rules(user: User, slug: str, text: str, based_on: int | None = None) -> Policy:
    """With `based_on`, it refuses to overwrite a version that the contributor has not seen."""
    policy, contents = own_policy(user, slug, lock=True)
    if based_on not in (None, policy.number):
        raise Conflict("The policy has changed meanwhile. Look at it again, and redo your change.")
    text = text.replace("\r\n", "\n")
    own = parse_study_policy(text)
    check_names(own, contents.columns(policy))
    institution = policy.study.owner.affiliation
    if not institution and any("same_institution" in rule.when for rule in own.rules):
        raise InputError(
            "A rule speaks of your institution, and your account names none. Have your "
            "affiliation verified from your account page first."
        )
    return _save(user, policy, replace(policy.choices, text=text, institution=institution))


@transaction.atomic
def set_presets(user: User, slug: str, presets: Presets, based_on: int | None = None) -> Policy:
    policy, contents = own_policy(user, slug, lock=True)
    columns = contents.columns(policy)
    if read_presets(policy.choices.text, columns) is None:
        raise Conflict("Rules that the form had made were changed by hand. Edit them as TOML.")
    text = write_presets(policy.choices.text, presets, columns)
    return set_rules(user, slug, text, based_on)


@transaction.atomic
def declare_attribute(user: User, slug: str, entry: dict[str, Any]) -> Policy:
    """`entry` is as in policy.toml. With a title alone, it takes the declaration back."""
    entries = policy_entries(own_policy(user, slug, lock=True)[0].choices.text)
    others = [
        e for e in entries["attributes"] if e["title"].casefold() != entry["title"].casefold()
    ]
    entries["attributes"] = [*others, entry] if len(entry) > 1 else others
    return set_rules(user, slug, policy_text(entries))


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


@transaction.atomic
def confirm_wordings(
    user: User, slug: str, labels: Collection[str], attributes: Collection[str]
) -> Wordings:
    """From now on exactly these go out, whatever files a draft gains."""
    policy, contents = own_policy(user, slug, lock=True)
    found = wordings(policy, contents)
    faults = [
        f"The study has no {what} {quoted(text)} that could be released. Look at its list again."
        for what, given, known in (
            ("label", labels, found.labels),
            ("attribute", attributes, found.attributes),
        )
        for text in sorted(set(given) - {each.text for each in known})
    ]
    if faults:
        raise InputError(*faults)
    choices = replace(
        policy.choices,
        labels=sorted({policy.mark("label", label) for label in labels}),
        attributes=sorted({policy.mark("attribute", title) for title in attributes}),
    )
    return wordings(_save(user, policy, choices), contents)


def _save(user: User, policy: Policy, choices: Choices) -> Policy:
    if choices == policy.choices:
        return policy
    version = PolicyVersion(study=policy.study, number=policy.number + 1)
    version.set_choices(choices)
    version.save()
    record(user, Action.POLICY_CHANGED, policy.study.slug, version=version.number)
    list_study(policy.study)
    return Policy.of(policy.study)
