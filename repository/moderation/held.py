"""A study's held data, from its contributor's side."""

from dataclasses import replace

from django.db import transaction
from django.urls import reverse

from ingest.problems import InputError
from policies.levels import BUILT_IN_TYPES, DATA_TYPES
from repository.access.contents import Contents
from repository.access.policy import Policy
from repository.access.services import own_policy
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import list_study
from repository.errors import NotFound
from repository.moderation.models import HeldData, HeldDetails, Verdict
from repository.notices.services import notify_moderators

LONGEST_DESCRIPTION = 2000


def held_items(policy: Policy, contents: Contents) -> list[HeldData]:
    """What is there now, streams first. A draft's items are unsaved until they are described."""
    found: dict[str, HeldDetails] = {}

    def add(lookup: str, details: HeldDetails) -> None:
        earlier = found.get(lookup, details)
        rates_hz = earlier.rates_hz + details.rates_hz
        channels = list(dict.fromkeys(earlier.channels + details.channels))
        found[lookup] = replace(details, channels=channels, rates_hz=[min(rates_hz), max(rates_hz)])

    for summary in contents.summaries:
        for s in summary.streams:
            if DATA_TYPES[s.kind] in BUILT_IN_TYPES:
                continue
            lookup = policy.stream_lookup(s.kind)
            if lookup in policy.reviews or policy.type_of_kind(s.kind) is None:
                add(lookup, HeldDetails(s.kind.value, list(s.channel_names), s.unit, [s.rate_hz]))
        for c in summary.columns:
            if not c.unfit:
                add(policy.column_lookup(c), HeldDetails(c.name, [], c.unit, [c.rate_hz]))
    items = []
    for lookup, details in sorted(found.items(), key=lambda i: (not i[1].channels, i[1].name)):
        item = policy.reviews.get(lookup) or HeldData(study=policy.study, lookup=lookup)
        said = item.details if item.pk else details
        item.set_details(replace(details, description=said.description, answer=said.answer))
        items.append(item)
    return items


def never_released(contents: Contents) -> dict[str, str]:
    """The unknown data that no policy could release, each with the reason."""
    columns = (column for summary in contents.summaries for column in summary.columns)
    return dict(sorted((column.name, column.unfit) for column in columns if column.unfit))


def store_held(policy: Policy, contents: Contents) -> list[HeldData]:
    """Makes the stored items those of the episodes that the study has now."""
    items = held_items(policy, contents)
    for item in items:
        item.save()
    policy.study.held_data.exclude(pk__in=[item.pk for item in items]).delete()
    return items


def queue_held(policy: Policy, contents: Contents) -> None:
    """On publishing. A moderator never sees anything of a draft."""
    if any(not item.kept_private for item in store_held(policy, contents)):
        _tell_moderators(policy)


@transaction.atomic
def describe_held(
    user: User, slug: str, lookup: str, description: str, *, kept_private: bool
) -> HeldData:
    """A new description puts a rejected item back in the queue."""
    policy, contents = own_policy(user, slug, lock=True)
    item = next((each for each in held_items(policy, contents) if each.lookup == lookup), None)
    if item is None:
        raise NotFound("The study holds no such data. Look at its list again.")
    if len(description := description.strip()) > LONGEST_DESCRIPTION:
        raise InputError(f"Describe the data in up to {LONGEST_DESCRIPTION:,} characters.")
    if (description, kept_private) == (item.details.description, item.kept_private):
        return item
    waited = item.verdict == Verdict.PENDING and not item.kept_private
    if item.verdict == Verdict.REJECTED and description != item.details.description:
        item.verdict = Verdict.PENDING
    item.kept_private = kept_private
    item.set_details(replace(item.details, description=description))
    item.save()
    record(user, Action.HELD_DESCRIBED, slug, item=lookup, kept_private=kept_private)
    list_study(policy.study)
    waits = item.verdict == Verdict.PENDING and not kept_private
    if waits and not waited and policy.study.published_at:
        _tell_moderators(policy)
    return item


def _tell_moderators(policy: Policy) -> None:
    study = policy.study
    body = f"The study {study.slug} holds data that no policy covers. It waits for your review."
    notify_moderators(f"Data to review: {study.title}", body, reverse("review", args=[study.slug]))
