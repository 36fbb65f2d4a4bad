"""Describe held data for the moderators, or keep it private."""

from dataclasses import replace

from django.db import transaction

from ingest.errors import InputError
from repository.access.held_data import held_items, request_review
from repository.access.models import HeldData, Verdict
from repository.access.services import own_policy
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.catalogue.facets import index_versions
from repository.errors import NotFound

MAX_DESCRIPTION_LENGTH = 2000


@transaction.atomic
def describe_held(
    user: User, slug: str, lookup: str, description: str, *, kept_private: bool
) -> HeldData:
    """Save a held item's description and privacy. A new description requeues a rejected item."""
    policy, contents = own_policy(user, slug, lock=True)
    item = next((each for each in held_items(policy, contents) if each.lookup == lookup), None)
    if item is None:
        raise NotFound("The study holds no such data. Look at its list again.")
    if len(description := description.strip()) > MAX_DESCRIPTION_LENGTH:
        raise InputError(f"Describe the data in up to {MAX_DESCRIPTION_LENGTH:,} characters.")
    if (description, kept_private) == (item.details.description, item.kept_private):
        return item
    was_queued = item.verdict == Verdict.PENDING and not item.kept_private
    if item.verdict == Verdict.REJECTED and description != item.details.description:
        item.verdict = Verdict.PENDING
    item.kept_private = kept_private
    item.set_details(replace(item.details, description=description))
    item.save()
    record(user, Action.HELD_DESCRIBED, slug, item=lookup, kept_private=kept_private)
    index_versions(policy.study)
    is_queued = item.verdict == Verdict.PENDING and not kept_private
    if is_queued and not was_queued and policy.study.published_at:
        request_review(policy)
    return item
