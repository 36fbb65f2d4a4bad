"""Lists and stores held data: a study's streams and columns that no policy covers yet."""

from dataclasses import replace

from django.urls import reverse

from policies.access_levels import BUILT_IN_TYPES, DATA_TYPES
from repository.access.models import HeldData, HeldDetails
from repository.access.policy import Policy
from repository.access.study_contents import StudyContents
from repository.notices.services import notify_moderators


def held_items(policy: Policy, contents: StudyContents) -> list[HeldData]:
    """List the current held data, streams first. A draft's items are unsaved until described."""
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
        saved = item.details if item.pk else details
        item.set_details(replace(details, description=saved.description, answer=saved.answer))
        items.append(item)
    return items


def unreleasable_columns(contents: StudyContents) -> dict[str, str]:
    """Map each unknown column that no policy could release to the reason."""
    columns = (column for summary in contents.summaries for column in summary.columns)
    return dict(sorted((column.name, column.unfit) for column in columns if column.unfit))


def store_held(policy: Policy, contents: StudyContents) -> list[HeldData]:
    """Update the stored items to match the study's current episodes."""
    items = held_items(policy, contents)
    for item in items:
        item.save()
    policy.study.held_data.exclude(pk__in=[item.pk for item in items]).delete()
    return items


def queue_held_for_review(policy: Policy, contents: StudyContents) -> None:
    """Store the items and notify moderators. Call it on publishing: they never see drafts."""
    if any(not item.kept_private for item in store_held(policy, contents)):
        request_review(policy)


def request_review(policy: Policy) -> None:
    study = policy.study
    body = f"The study {study.slug} holds data that no policy covers. It waits for your review."
    notify_moderators(f"Data to review: {study.title}", body, reverse("review", args=[study.slug]))
