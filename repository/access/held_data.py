"""Lists and stores held data: a study's streams and columns that no policy covers yet."""

from dataclasses import replace

from django.urls import reverse

from ingest.stream_kinds import QUANTITY_SPECS, Kind
from policies.access_levels import DATA_TYPES
from repository.access.models import HeldData, HeldDetails, Verdict
from repository.access.policy import Policy
from repository.access.study_contents import StudyContents
from repository.notices.services import notify_moderators


def held_items(
    policy: Policy, contents: StudyContents, *, publishing: bool = False
) -> list[HeldData]:
    """List the current held data, streams first. A draft's items are unsaved until described."""
    found: dict[str, HeldDetails] = {}

    def add(lookup: str, details: HeldDetails) -> None:
        earlier = found.get(lookup, details)
        rates_hz = earlier.rates_hz + details.rates_hz
        channels = list(dict.fromkeys(earlier.channels + details.channels))
        found[lookup] = replace(details, channels=channels, rates_hz=[min(rates_hz), max(rates_hz)])

    is_new = publishing or not policy.study.published_at
    inherited = _kinds_held_as_columns(policy, contents) if is_new else {}
    private = {policy.stream_lookup(kind) for kind, is_private in inherited.items() if is_private}
    for summary in contents.summaries:
        for s in summary.streams:
            lookup = policy.stream_lookup(s.kind)
            if (
                lookup in policy.reviews
                or s.kind in inherited
                or policy.type_of_kind(s.kind) is None
            ):
                add(lookup, HeldDetails(s.kind.value, list(s.channel_names), s.unit, [s.rate_hz]))
        for c in summary.columns:
            if not c.unfit:
                add(policy.column_lookup(c), HeldDetails(c.name, [], c.unit, [c.rate_hz]))
    items = []
    for lookup, details in sorted(found.items(), key=lambda i: (not i[1].channels, i[1].name)):
        item = policy.reviews.get(lookup) or HeldData(
            study=policy.study, lookup=lookup, kept_private=lookup in private
        )
        saved = item.details if item.pk else details
        item.set_details(replace(details, description=saved.description, answer=saved.answer))
        items.append(item)
    return items


def _kinds_held_as_columns(policy: Policy, contents: StudyContents) -> dict[Kind, bool]:
    """Find the kinds that may be an earlier version's held columns, and whether those are private.

    A newer reader makes a stream of what was an unknown column, and no decision about the column
    would reach it. Nothing links the two, so where such a column has gone, all that is new is held.
    """
    found: dict[Kind, bool] = {}
    columns = {column for summary in contents.summaries for column in summary.columns}
    for earlier in (each for each in policy.earlier if each.reviews):
        remaining = {earlier.column_lookup(column) for column in columns}
        items = (item for lookup, item in earlier.reviews.items() if lookup not in remaining)
        if not (gone := [item for item in items if not item.details.channels]):
            continue
        private = any(item.kept_private for item in gone)
        decided = {item.data_type for item in gone if item.verdict == Verdict.ACCEPTED}
        rejected = any(item.verdict == Verdict.REJECTED for item in gone)
        limited = (
            private
            or rejected
            or policy.own.rules
            or earlier.stated.rules
            or earlier.choices.signed
        )
        for kind, _, _ in _channels(contents) - _channels(StudyContents.of(earlier.study)):
            if kind in QUANTITY_SPECS and (limited or decided - {DATA_TYPES[kind]}):
                found[kind] = private or found.get(kind, False)
    return found


def _channels(contents: StudyContents) -> set[tuple[Kind, str, str]]:
    streams = (stream for summary in contents.summaries for stream in summary.streams)
    return {(each.kind, each.name, channel) for each in streams for channel in each.channel_names}


def unreleasable_columns(contents: StudyContents) -> dict[str, str]:
    """Map each unknown column that no policy could release to the reason."""
    columns = (column for summary in contents.summaries for column in summary.columns)
    return dict(sorted((column.name, column.unfit) for column in columns if column.unfit))


def store_held(
    policy: Policy, contents: StudyContents, *, publishing: bool = False
) -> list[HeldData]:
    """Update the stored items to match the study's current episodes."""
    items = held_items(policy, contents, publishing=publishing)
    for item in items:
        item.save()
    policy.study.held_data.exclude(pk__in=[item.pk for item in items]).delete()
    return items


def queue_held_for_review(policy: Policy, contents: StudyContents) -> None:
    """Store the items and notify moderators. Call it on publishing: they never see drafts."""
    policy = Policy.of(policy.study)  # publishing has just linked it to its recordings' sources
    if any(not item.kept_private for item in store_held(policy, contents, publishing=True)):
        request_review(policy)


def request_review(policy: Policy) -> None:
    study = policy.study
    body = f"The study {study.slug} holds data that no policy covers. It waits for your review."
    notify_moderators(f"Data to review: {study.title}", body, reverse("review", args=[study.slug]))
