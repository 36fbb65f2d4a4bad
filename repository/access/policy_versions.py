"""Saves a study's policy as a new version, with the labels and attributes that it confirms."""

from collections.abc import Iterable
from dataclasses import replace

from repository.access.models import PolicySettings, PolicyVersion
from repository.access.policy import Policy
from repository.access.study_contents import StudyContents
from repository.accounts.models import User
from repository.audit.services import Action, record


def save_choices(user: User | None, policy: Policy, choices: PolicySettings) -> Policy:
    """Save the choices unless they are unchanged. The caller holds `lock_versions`."""
    if choices == policy.choices:
        return policy
    version = PolicyVersion(study=policy.study, number=policy.number + 1)
    version.set_choices(choices)
    version.save()
    record(user, Action.POLICY_CHANGED, policy.study.slug, version=version.number)
    return Policy.of(policy.study)


def confirming(
    policy: Policy,
    choices: PolicySettings,
    contents: StudyContents,
    labels: Iterable[str],
    attributes: Iterable[str],
) -> PolicySettings:
    """Return `choices` with exactly these labels and attributes confirmed, the rest withheld."""
    confirmed = {policy.fingerprint("label", label) for label in labels}
    titles = {policy.fingerprint("attribute", title) for title in attributes}
    present = {policy.fingerprint("label", label) for label in contents.labels}
    present |= {policy.fingerprint("attribute", each.title) for each in contents.attributes}
    return replace(
        choices,
        labels=sorted(confirmed),
        attributes=sorted(titles),
        withheld=sorted(present - confirmed - titles),
    )
