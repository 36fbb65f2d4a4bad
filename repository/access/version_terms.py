"""Keeps a study's versions at the strictest of their terms, and logs those for a restore."""

import base64
from dataclasses import asdict, replace

from repository.access.models import PolicySettings
from repository.access.policy import Policy
from repository.access.policy_versions import save_choices
from repository.studies.models import Study
from repository.studies.services import published_versions, versions_of
from repository.studies.strictness import strictest_consent, strictest_environment
from repository.vault import replay_log
from repository.vault.keys import seal, unseal


def tighten_versions(study: Study, environment: str, consent: str, budget_micro: int) -> None:
    """Give every published version the strictest of these terms and their own."""
    versions = published_versions(study)
    rows = [
        (environment, consent, budget_micro),
        *versions.values_list("environment", "consent", "budget_micro"),
    ]
    environments, consents, budgets = zip(*rows, strict=True)
    versions.update(
        environment=strictest_environment(environments),
        consent=strictest_consent(consents),
        budget_micro=min(budgets),
    )


def log_terms(study: Study) -> None:
    """Put the terms of the published versions in the register, so that no restore loosens them."""
    if not (versions := list(published_versions(study).reverse())):
        return
    first, policies = versions[0], Policy.of_each(versions)
    choices = {
        each.version: [policies[each.pk].number, asdict(policies[each.pk].choices)]
        for each in versions
    }
    replay_log.append(
        replay_log.EntryType.TERMS,
        first.key_id,
        terms=[first.environment, first.consent, first.budget_micro],
        policies=base64.b64encode(seal(first.key, "logged policies", choices)).decode(),
        keys={each.version: str(each.key_id) for each in versions},
    )


def replay_terms(entry: replay_log.Entry) -> Study | None:
    """Apply logged terms after a restore. Return the study's first version, if it is there."""
    if not (first := Study.objects.filter(key=entry["id"]).first()):
        return None
    tighten_versions(first, *entry["terms"])
    logged = unseal(first.key, "logged policies", base64.b64decode(entry["policies"]))
    present = {str(each.key_id): each for each in versions_of(first)}
    # New consent is not replayed, so a signed text that it ended binds again.
    lost, signed = dict[str, str](), [asdict(each) for each in Policy.of(first).signed]
    for version, (number, stored) in logged.items():
        choices, study = PolicySettings(**stored), present.get(entry["keys"][version])
        if study and (policy := Policy.of(study)).number < number:
            save_choices(None, policy, choices)
        if choices.text and not (study and study.published_at):
            lost[version] = choices.text
        signed += [each for each in choices.signed if each not in signed]
    policy = Policy.of(first)
    in_force = [asdict(each) for each in policy.signed]
    own = [*policy.choices.signed, *(each for each in signed if each not in in_force)]
    lost = policy.choices.lost_versions | lost
    save_choices(None, policy, replace(policy.choices, lost_versions=lost, signed=own))
    return first
