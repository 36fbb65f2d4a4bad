"""Resolves a query's label to an own or a common one, and groups a person's labels under each."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ingest.errors import InputError, quoted
from repository.access.gateway import Access
from repository.access.policy import Policy
from repository.queries.plan import LabelScope, Plan
from repository.queries.public_labels import (
    describe_labels,
    may_have_common_label,
    may_have_own_label,
)

Groups = Mapping[str, frozenset[str]]  # own labels, by `group_name`


def with_label(plan: Plan, label: str, accesses: Sequence[Access]) -> Plan:
    """Add the label to a plan. Synonyms give one plan, and a changed mapping gives another."""
    if not label:
        return plan
    scopes = {}
    for access in accesses:
        common = access.policy.label_mapping.vocabulary.find(label)
        if common and _means_common_label(access, label, common):
            version = access.policy.label_version(common)
            scopes[access.study.slug] = LabelScope(common, access.sees_all, version)
        elif not (access.sees_all or may_have_own_label(access, label)):
            raise InputError(
                f"The contributor of {access.study.slug} has confirmed no label {quoted(label)}. "
                f"Check its spelling and case. {describe_labels(access)}"
            )
    return replace(plan, label=common if len(scopes) == len(accesses) else label, scopes=scopes)


def group_name(common: str, *, all_labels: bool) -> str:
    return f"{'all' if all_labels else 'released'} {common}"


def group_labels(policy: Policy, labels: Iterable[str]) -> Groups:
    """Group labels under each common label: all for the contributor, the released for others."""
    groups = defaultdict(set)
    strictest = policy.under(policy.sources) if policy.sources else policy
    for label in labels:
        names = policy.label_mapping.lineage(label)
        released = names and strictest.releases_label(label)
        for name in names:
            groups[group_name(name, all_labels=True)].add(label)
            if released:
                groups[group_name(name, all_labels=False)].add(label)
    return {name: frozenset(own) for name, own in groups.items()}


def _means_common_label(access: Access, label: str, common: str) -> bool:
    """Decide from public facts, since a refusal must not depend on any recording."""
    policy = access.policy
    mapping = policy.label_mapping
    if (access.sees_all or policy.releases_label(label)) and common not in mapping.lineage(label):
        return False  # the contributor uses this word for something else
    return access.sees_all or may_have_common_label(access, common)
