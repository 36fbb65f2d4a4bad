"""Start a draft that follows on from a published study, and so begins with its policy."""

from dataclasses import replace

from django.db import transaction
from django.urls import reverse

from repository.access.models import PolicySettings, PolicyVersion
from repository.access.policy import Policy
from repository.access.policy_versions import confirming, save_choices
from repository.access.study_contents import StudyContents
from repository.accounts.models import User
from repository.errors import Conflict
from repository.notices.services import notify_owners
from repository.studies import services
from repository.studies.models import Study
from repository.uploads.folder_import import start_copying


@transaction.atomic
def new_version(user: User, slug: str) -> Study:
    """Start a draft as a copy of the newest version, or return the draft that already exists."""
    versions = services.versions_of(services.own_study(user, slug))
    services.lock_study(versions.reverse()[0])
    if (newest := versions[0]).published_at is None:
        return newest
    if versions.filter(taken_down_at__isnull=False).exists():
        raise Conflict("A moderator took a version of this study down, so it cannot be copied.")
    draft = services.create_study(newest.owner, newest.manifest_text, by=user)
    for name in ("series", "origin", "budget_micro", "allowance_micro", "pool", "approve_code"):
        setattr(draft, name, getattr(newest, name))
    draft.version, draft.edited_on_site = newest.version + 1, True
    draft.embargo_until = newest.embargo_until if newest.embargoed else None
    draft.save()
    draft.co_owners.set(newest.co_owners.all())
    _copy_policy(newest, draft)
    start_copying(user, draft, newest)
    if len(draft.owners) > 1:
        body, page = f"{user.username} started it.", reverse("manage", args=[draft.slug])
        notify_owners(draft, f"Version {draft.version} of {draft.title}", body, page)
    return draft


@transaction.atomic
def start_study(user: User, manifest_text: str, origin: str) -> Study:
    """Create a draft. If its folder was published before, it begins with that study's rules."""
    draft = services.create_study(user, manifest_text, origin)
    published = services.studies_by_origin(user, origin).exclude(published_at=None)
    if origin and (earlier := published.first()):
        rules = Policy.of(earlier).choices
        choices = PolicySettings(rules.text, rules.institution) if rules.text else PolicySettings()
        save_choices(user, Policy.of(draft), choices)
    return draft


def _copy_policy(source: Study, draft: Study) -> None:
    """Copy the policy and reviews, redoing each fingerprint under the draft's own key."""
    policy, contents, copy = Policy.of(source), StudyContents.of(source), Policy.of(draft)
    chosen = {label: policy.label_mapping.chosen_here(label) for label in contents.labels}
    common = copy.label_mapping.choosing(chosen)
    choices = replace(policy.choices, lost_versions={}, common_labels=common)
    # If a restore lost this version, its rules have held since, and must not end unnoticed.
    for each in (policy, *policy.others):
        if text := each.choices.lost_versions.get(str(draft.version)):
            choices = replace(choices, text=text)
    if choices.labels is not None:
        alone = replace(policy, others=())  # what other versions withhold stays their decision
        labels = filter(alone.releases_label, contents.labels)
        titles = (each.title for each in contents.attributes if alone.releases_attribute(each))
        choices = confirming(copy, choices, contents, labels, titles)
    if policy.number or choices.text:
        version = PolicyVersion(study=draft, number=1)
        version.set_choices(choices)
        version.save()
    columns = {column for summary in contents.summaries for column in summary.columns}
    lookups = {policy.column_lookup(each): copy.column_lookup(each) for each in columns}
    lookups |= {policy.stream_lookup(kind): copy.stream_lookup(kind) for kind in contents.kinds}
    # A moderator judges by a column's name and unit, and those are what the lookup identifies.
    for item in (each for each in policy.reviews.values() if each.lookup in lookups):
        details = item.details
        item.pk, item.study, item.lookup = None, draft, lookups[item.lookup]
        item.set_details(details)
        item.save()
