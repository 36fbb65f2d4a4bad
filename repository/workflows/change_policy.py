"""Change a study's rules, labels or signed consent text, as a new policy version."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, replace
from typing import Any

from django.db import transaction

from ingest.common_labels.suggestions import unknown_label
from ingest.errors import InputError, quoted
from ingest.study.labels.spelling import label_key
from policies.access_range import TierAccess
from policies.presets import Presets, read_presets, write_presets
from policies.signed_consent import NEEDS_NEW_CONSENT
from policies.study_policy import check_names, parse_study_policy, policy_entries, policy_text
from repository.access.access_by_tier import access_table, signed_now
from repository.access.common_labels import MappedLabel, mapped_labels
from repository.access.held_data import held_items
from repository.access.models import PolicySettings
from repository.access.policy import Policy
from repository.access.policy_versions import confirming, save_choices
from repository.access.services import (
    ReleasableNames,
    check_confirmable,
    own_policy,
    releasable_names,
)
from repository.access.version_terms import log_terms
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import index_versions
from repository.errors import Conflict, Refused
from repository.queries.measure_cache import queue_cache_build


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
    choices = replace(policy.choices, text=text, institution=institution)
    _check_within_signed_text(policy, choices)
    return _save(user, policy, choices)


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
    choices = confirming(policy, policy.choices, contents, labels, attributes)
    return releasable_names(_save(user, policy, choices), contents)


@transaction.atomic
def map_labels(user: User, slug: str, changes: Mapping[str, str | None]) -> list[MappedLabel]:
    """Confirm these labels' common labels: blank for none, or None to take a choice back.

    It releases no label that was withheld.
    """
    policy, contents = own_policy(user, slug, lock=True)
    vocabulary, present = policy.label_mapping.vocabulary, set(map(label_key, contents.labels))
    problems = [
        f"The study has no label {quoted(label)}. Spell it as the study's list does."
        for label in changes
        if label_key(label) not in present
    ]
    problems += [
        f"For {quoted(label)}: {unknown_label(name, vocabulary)}"
        for label, name in changes.items()
        if name and not vocabulary.find(name)
    ]
    if problems:
        raise InputError(*problems)
    named = {label: name and vocabulary.find(name) for label, name in changes.items()}
    choices = replace(policy.choices, common_labels=policy.label_mapping.choosing(named))
    if (saved := _save(user, policy, choices)) is not policy:
        # The log is not encrypted, and even a common label could tell of a withheld one.
        record(user, Action.LABELS_MAPPED, slug, labels=len(changes), version=saved.number)
    return mapped_labels(saved, contents)


@transaction.atomic
def record_signed_consent(user: User, slug: str) -> Policy:
    """Record the present consent text as the one that people signed. Its limits then bind."""
    policy, contents = own_policy(user, slug, lock=True)
    if not policy.study.published_at:
        raise Conflict("The study is a draft. Record the signed text when you publish it.")
    signed = signed_now(policy, held_items(policy, contents))
    if any(each.text == signed.text for each in policy.signed):
        return policy
    record(user, Action.CONSENT_TEXT_SIGNED, slug, epsilon=signed.epsilon)
    return _save(
        user, policy, replace(policy.choices, signed=[*policy.choices.signed, asdict(signed)])
    )


def _check_within_signed_text(policy: Policy, choices: PolicySettings) -> None:
    """Refuse a change that would give more than people signed for, as it would have no effect."""

    def table(chosen: PolicySettings) -> list[TierAccess]:
        return access_table(replace(policy, choices=replace(chosen, signed=[]), others=()))

    for signed in policy.signed:
        for before, cell in zip(table(policy.choices), table(choices), strict=True):
            looser = cell.at_best.with_speech > before.at_best.with_speech
            if (looser or not before.at_best.gives_as_much_as(cell.at_best)) and not signed.allows(
                cell
            ):
                raise Refused(
                    f"These rules would give the tier {cell.tier} more of the {cell.data_type} "
                    f"than the consent text that people signed allows. {NEEDS_NEW_CONSENT}"
                )


def _save(user: User, policy: Policy, choices: PolicySettings) -> Policy:
    saved = save_choices(user, policy, choices)
    if saved is not policy and policy.study.published_at:
        log_terms(policy.study)
        index_versions(policy.study)
        if saved.label_version() != policy.label_version():
            queue_cache_build(policy.study)
    return saved
