"""What contributors can change of a study besides its content: owners, embargo, DOI, versions."""

import re
from dataclasses import replace
from datetime import date, timedelta

from django.db import transaction
from django.urls import reverse
from django.utils import timezone

from ingest.problems import InputError, quoted
from policies.levels import Tier
from repository.access.contents import Contents
from repository.access.models import PolicyVersion
from repository.access.policy import Policy
from repository.accounts.models import User
from repository.accounts.services import tier_of
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound
from repository.notices.services import notify, notify_owners
from repository.participants.models import Link
from repository.studies import services
from repository.studies.models import Study
from repository.uploads.intake import start_copying

LONGEST_EMBARGO = timedelta(days=3 * 366)
MOST_CO_OWNERS = 20
_DOI = re.compile(
    r"(?:doi:\s*|https?://(?:dx\.)?doi\.org/)?(10\.\d{4,9}/[!-~]{1,180})", re.I | re.A
)


def find_colleague(name: str) -> User:
    user = User.objects.filter(username__iexact=name.strip()).first()
    if user is None or tier_of(user) is Tier.VISITOR:
        raise InputError(f"There is no account called {quoted(name)}. Ask them for its name.")
    return user


@transaction.atomic
def add_co_owner(user: User, slug: str, name: str) -> None:
    """They see every version whole, and can do all but choose co-owners and name a pool."""
    study = services.lock_study(services.own_study(user, slug))
    services.check_first_owner(user, study, "add a co-owner")
    if (colleague := find_colleague(name)) in study.owners:
        raise Conflict(f"{colleague.username} already owns this study.")
    if len(study.owners) > MOST_CO_OWNERS:
        raise Conflict(f"A study has up to {MOST_CO_OWNERS} co-owners. Remove one first.")
    for version in services.versions_of(study):
        version.co_owners.add(colleague)
        record(user, Action.OWNERS_CHANGED, version.slug, added=colleague.username)
    body = f"{user.username} made you a co-owner. You can leave from the study's settings."
    notify(colleague, f"You co-own {study.title}", body, reverse("manage", args=[slug]))


@transaction.atomic
def remove_co_owner(user: User, slug: str, name: str) -> None:
    study = services.own_study(user, slug)
    if name != user.username:
        services.check_first_owner(user, study, "remove another co-owner")
    if not (colleague := study.co_owners.filter(username=name).first()):
        raise NotFound(f"{quoted(name)} is no co-owner of this study.")
    for version in services.versions_of(study):
        version.co_owners.remove(colleague)
        record(user, Action.OWNERS_CHANGED, version.slug, removed=name)
    links = Link.objects.filter(participant__study__series=study.series, created_by=colleague)
    if count := links.delete()[0]:
        body = (
            f"{name} had made {count:,} participants' links, which no longer work. Make new ones."
        )
        notify(
            study.owner, f"Links revoked: {study.title}", body, reverse("participants", args=[slug])
        )
    body = "You no longer co-own the study. Delete any of its data that you may not keep."
    notify(colleague, f"No longer yours: {study.title}", body, reverse("dashboard"))


@transaction.atomic
def set_embargo(user: User, slug: str, until: date | None) -> None:
    """It can be moved or lifted while it holds, and never put on a study that is already open."""
    study, today = services.lock_study(services.own_study(user, slug)), timezone.now().date()
    if until == study.embargo_until or not (until or study.embargoed):
        return
    if study.published_at and not study.embargoed:
        raise Conflict("The study is already open. To give out less, tighten its policy.")
    if until and not today < until <= today + LONGEST_EMBARGO:
        raise InputError("An embargo must end between tomorrow and three years from now.")
    # Other versions hold the same recordings, so those that would open sooner are extended too.
    sooner = services.versions_of(study).filter(
        embargo_until__range=(today + timedelta(1), until or today)
    )
    for each in {study, *sooner}:
        Study.objects.filter(pk=each.pk).update(embargo_until=until)
        record(user, Action.STUDY_CHANGED, each.slug, embargo_until=until and until.isoformat())


@transaction.atomic
def set_doi(user: User, slug: str, text: str) -> None:
    """One that was registered elsewhere, for this version. EarShare registers none."""
    study, found = services.own_study(user, slug), _DOI.fullmatch(text.strip())
    if text.strip() and not found:
        raise InputError(f"{quoted(text)} is not a DOI. Write it as 10.1234/abcd.")
    if (doi := found[1] if found else "") != study.doi:
        Study.objects.filter(pk=study.pk).update(doi=doi)
        record(user, Action.STUDY_CHANGED, slug, doi=doi)


@transaction.atomic
def new_version(user: User, slug: str) -> Study:
    """A draft that starts as a copy of the newest version. There is one such draft at a time."""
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


def _copy_policy(source: Study, draft: Study) -> None:
    """Confirmations are fingerprints under each study's own key, so they are made anew."""
    policy, contents, copy = Policy.of(source), Contents.of(source), Policy.of(draft)
    choices = policy.choices
    if choices.labels is not None:
        labels = filter(policy.label_goes_out, contents.labels)
        titles = (each.title for each in contents.attributes if policy.attribute_goes_out(each))
        choices = replace(
            choices,
            labels=sorted(copy.mark("label", label) for label in labels),
            attributes=sorted(copy.mark("attribute", title) for title in titles),
        )
    if policy.number:
        version = PolicyVersion(study=draft, number=1)
        version.set_choices(choices)
        version.save()
    columns = {column for summary in contents.summaries for column in summary.columns}
    lookups = {policy.column_lookup(each): copy.column_lookup(each) for each in columns}
    lookups |= {policy.stream_lookup(kind): copy.stream_lookup(kind) for kind in contents.kinds}
    # A moderator judges by a column's name and unit, and those are what the lookup stands for.
    for item in (each for each in policy.reviews.values() if each.lookup in lookups):
        details = item.details
        item.pk, item.study, item.lookup = None, draft, lookups[item.lookup]
        item.set_details(details)
        item.save()
