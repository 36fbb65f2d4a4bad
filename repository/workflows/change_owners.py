"""Add or remove a study's co-owners."""

from django.db import transaction
from django.urls import reverse

from ingest.errors import InputError, quoted
from policies.access_levels import Tier
from repository.accounts.models import User
from repository.accounts.services import tier_of
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound
from repository.notices.services import notify
from repository.participants.models import Link
from repository.studies import services

MAX_CO_OWNERS = 20


@transaction.atomic
def add_co_owner(user: User, slug: str, name: str) -> None:
    """Add a co-owner, who sees every version in full but cannot choose co-owners or name a pool."""
    study = services.lock_study(services.own_study(user, slug))
    services.check_first_owner(user, study, "add a co-owner")
    if (co_owner := find_co_owner(name)) in study.owners:
        raise Conflict(f"{co_owner.username} already owns this study.")
    if len(study.owners) > MAX_CO_OWNERS:
        raise Conflict(f"A study has up to {MAX_CO_OWNERS} co-owners. Remove one first.")
    for version in services.versions_of(study):
        version.co_owners.add(co_owner)
        record(user, Action.OWNERS_CHANGED, version.slug, added=co_owner.username)
    body = f"{user.username} made you a co-owner. You can leave from the study's settings."
    notify(co_owner, f"You co-own {study.title}", body, reverse("manage", args=[slug]))


@transaction.atomic
def remove_co_owner(user: User, slug: str, name: str) -> None:
    """Remove a co-owner from every version, and revoke the participant links that they made."""
    study = services.own_study(user, slug)
    if name != user.username:
        services.check_first_owner(user, study, "remove another co-owner")
    if not (co_owner := study.co_owners.filter(username=name).first()):
        raise NotFound(f"{quoted(name)} is not a co-owner of this study.")
    for version in services.versions_of(study):
        version.co_owners.remove(co_owner)
        record(user, Action.OWNERS_CHANGED, version.slug, removed=name)
    links = Link.objects.filter(participant__study__series=study.series, created_by=co_owner)
    if count := links.delete()[0]:
        body = (
            f"{name} had made {count:,} participants' links, which no longer work. Make new ones."
        )
        notify(
            study.owner, f"Links revoked: {study.title}", body, reverse("participants", args=[slug])
        )
    body = "You no longer co-own the study. Delete any of its data that you may not keep."
    notify(co_owner, f"No longer yours: {study.title}", body, reverse("dashboard"))


def find_co_owner(name: str) -> User:
    user = User.objects.filter(username__iexact=name.strip()).first()
    if user is None or tier_of(user) is Tier.VISITOR:
        raise InputError(f"There is no account called {quoted(name)}. Ask them for its name.")
    return user
