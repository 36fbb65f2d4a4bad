"""Review held data: map it to a data type, write a new type's policy, or reject it."""

from collections.abc import Mapping
from dataclasses import asdict, replace

from django.db import transaction
from django.urls import reverse

from ingest.errors import InputError, quoted
from policies.access_levels import BUILT_IN_TYPES
from policies.custom_data_types import TypePolicy, check_column_name, suggest_column_name
from repository.access.models import DataType, HeldData, Verdict
from repository.access.policy import Policy
from repository.accounts.models import User
from repository.accounts.services import check_moderator
from repository.audit.services import Action, record
from repository.catalogue.facets import index_study
from repository.errors import Conflict, NotFound, Refused
from repository.moderation.queue import items_to_review, types_for
from repository.notices.services import notify_owners
from repository.studies.models import Study
from repository.studies.services import lock_study


@transaction.atomic
def review(
    user: User, slug: str, names: Mapping[str, str], to: str | TypePolicy | None, answer: str = ""
) -> list[HeldData]:
    """Map held items to a known data type or to a new one, or reject them if `to` is None.

    `names` has each item's lookup, and the name to release it under, or "" for the suggested one.
    """
    study, items = items_to_review(user, slug)
    lock_study(study)
    if study.is_owned_by(user):
        raise Refused("Another moderator must review your own study.")
    chosen = [item for item in items if item.lookup in names]
    if not names or len(chosen) < len(names):
        raise InputError("Choose one or more of the items that the study holds back.")
    if to is None and not answer.strip():
        raise InputError("Tell the contributor why the data is rejected.")
    data_type = write_type_policy(user, to).name if isinstance(to, TypePolicy) else to
    for item in chosen:
        if data_type is not None and data_type not in (known := types_for(item)):
            choices = ", ".join(known)
            raise InputError(f"Held data cannot become {quoted(data_type)}. Use one of: {choices}.")
    policy = Policy.of(study)
    for item in chosen:
        if data_type:
            _assign(policy, item, data_type, names[item.lookup].strip())
        item.verdict = Verdict.ACCEPTED if data_type else Verdict.REJECTED
        item.set_details(replace(item.details, answer=answer.strip()[:2000]))
        item.save(update_fields=["verdict", "data_type", "released_name", "sealed_details"])
    record(user, Action.HELD_REVIEWED, slug, items=sorted(names), data_type=data_type)
    index_study(study)
    what = f"is now released as {data_type}" if data_type else "was rejected, and stays held back"
    body = f"Held data in your study {what}. Its page has the moderator's answer."
    notify_owners(study, f"Data reviewed: {study.title}", body, reverse("held", args=[slug]))
    return chosen


@transaction.atomic
def write_type_policy(user: User, policy: TypePolicy, *, replacing: bool = False) -> DataType:
    """Add or replace a data type. A replacement applies at once, and affected owners are told."""
    check_moderator(user)
    policy.rules()
    earlier = DataType.current().get(policy.name)
    if not replacing and (earlier or policy.name in BUILT_IN_TYPES):
        raise Conflict(f"There is already a data type {policy.name}. Map the data to it.")
    if replacing and not earlier:
        raise NotFound(f"There is no data type {quoted(policy.name)}.")
    settings = asdict(policy)
    name, version = settings.pop("name"), earlier.version + 1 if earlier else 1
    added = DataType.objects.create(
        name=name, version=version, settings=settings, author=user.username
    )
    record(user, Action.TYPE_WRITTEN, data_type=name, version=version)
    for study in Study.objects.filter(published_at__isnull=False) if earlier else []:
        if Policy.of(study).data_types.get(name) is False:
            record(user, Action.TYPE_WRITTEN, study.slug, data_type=name, version=version)
            body = f"A moderator changed the policy for {name}. Check who now gets what."
            index_study(study)
            page = reverse("policy", args=[study.slug])
            notify_owners(study, f"A policy has changed: {study.title}", body, page)
    return added


def _assign(policy: Policy, item: HeldData, data_type: str, name: str) -> None:
    details = item.details
    if details.channels:
        name = details.name
    else:
        name = name or item.released_name or suggest_column_name(details.name)
        if name != item.released_name:  # which may since have become a stream kind's
            check_column_name(name)
    # The contributor's rules find the data by its name and type, and must not lose it.
    earlier = {item.data_type or (details.name if details.channels else ""), item.released_name}
    named = {n for r in policy.own.rules for n in (*r.when.get("data_type", ()), *r.dropped)}
    named |= {name for rule in policy.own.rules for name in rule.when.get("has", ())}
    if lost := (earlier - {data_type, name if not details.channels else ""}) & named:
        raise Conflict(
            f"The contributor's rules refer to {min(lost)}, and would no longer cover this data. "
            "Keep that name, or ask them to change their rules."
        )
    item.data_type, item.released_name = data_type, "" if details.channels else name
