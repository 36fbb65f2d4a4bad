"""Change a study's rules, or the labels and attributes it releases, as a new policy version."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from django.db import transaction

from ingest.errors import InputError
from policies.presets import Presets, read_presets, write_presets
from policies.study_policy import check_names, parse_study_policy, policy_entries, policy_text
from repository.access.models import PolicySettings, PolicyVersion
from repository.access.policy import Policy
from repository.access.services import (
    ReleasableNames,
    check_confirmable,
    own_policy,
    releasable_names,
)
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import index_study
from repository.errors import Conflict


@transaction.atomic
def set_rules(user: User, slug: str, text: str, based_on: int | None = None) -> Policy:
    """Replace the study's rules. With `based_on`, refuse to overwrite any other version."""
    policy, contents = own_policy(user, slug, lock=True)
    if based_on not in (None, policy.number):
        raise Conflict("The policy has changed meanwhile. Look at it again, and redo your change.")
    text = text.replace("\r\n", "\n")
    own = parse_study_policy(text)
    check_names(own, contents.columns(policy))
    institution = policy.study.owner.affiliation
    if not institution and any("same_institution" in rule.when for rule in own.rules):
        raise InputError(
            "A rule refers to your institution, and your account names none. Have your "
            "affiliation verified from your account page first."
        )
    return _save(user, policy, replace(policy.choices, text=text, institution=institution))


@transaction.atomic
def set_presets(user: User, slug: str, presets: Presets, based_on: int | None = None) -> Policy:
    """Rewrite the rules that the policy form manages, unless they were edited by hand."""
    policy, contents = own_policy(user, slug, lock=True)
    columns = contents.columns(policy)
    if read_presets(policy.choices.text, columns) is None:
        raise Conflict("Rules that the form had made were changed by hand. Edit them as TOML.")
    text = write_presets(policy.choices.text, presets, columns)
    return set_rules(user, slug, text, based_on)


@transaction.atomic
def declare_attribute(user: User, slug: str, entry: dict[str, Any]) -> Policy:
    """Declare an attribute for queries, as in policy.toml. A title alone undeclares it."""
    entries = policy_entries(own_policy(user, slug, lock=True)[0].choices.text)
    others = [
        e for e in entries["attributes"] if e["title"].casefold() != entry["title"].casefold()
    ]
    entries["attributes"] = [*others, entry] if len(entry) > 1 else others
    return set_rules(user, slug, policy_text(entries))


@transaction.atomic
def confirm_names(
    user: User, slug: str, labels: Collection[str], attributes: Collection[str]
) -> ReleasableNames:
    """Release exactly these labels and attributes from now on, whatever files a draft gains."""
    policy, contents = own_policy(user, slug, lock=True)
    check_confirmable(releasable_names(policy, contents), labels, attributes)
    choices = replace(
        policy.choices,
        labels=sorted({policy.fingerprint("label", label) for label in labels}),
        attributes=sorted({policy.fingerprint("attribute", title) for title in attributes}),
    )
    return releasable_names(_save(user, policy, choices), contents)


def _save(user: User, policy: Policy, choices: PolicySettings) -> Policy:
    if choices == policy.choices:
        return policy
    version = PolicyVersion(study=policy.study, number=policy.number + 1)
    version.set_choices(choices)
    version.save()
    record(user, Action.POLICY_CHANGED, policy.study.slug, version=version.number)
    index_study(policy.study)
    return Policy.of(policy.study)
