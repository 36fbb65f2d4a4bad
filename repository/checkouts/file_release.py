"""Releases a checkout's files. Every download comes here, to be checked again and recorded."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from uuid import UUID

from django.db import transaction

from policies.access_levels import PARTICIPANTS
from policies.release_forms import ReleaseForm
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.checkouts.metadata_files import describes_episodes, holds_attributes
from repository.checkouts.models import Checkout, Item, ReleasedFile
from repository.checkouts.person_links import linked_pseudonyms
from repository.checkouts.receipts import Received, received_in, record_receipts
from repository.checkouts.services import own_checkout
from repository.downloads import Download
from repository.errors import Conflict, NotFound, Refused
from repository.jobs.models import State
from repository.studies.services import lock_study
from repository.vault import objects
from repository.vault.keys import Damaged
from repository.vault.models import Key


def release_files(user: User, checkout_id: UUID, name: str | None = None) -> list[Download]:
    """Return one named file, or all, after checking access again and recording receipts."""
    # A metadata file describes its study or the whole checkout, so it needs access to all of that.
    checkout = _ready_checkout(user, checkout_id)
    files = checkout.files.select_related("content").order_by("name")
    chosen = list(files.filter(name=name) if name else files)
    if not chosen:
        raise NotFound("This checkout has no such file.")
    sent = {file.item_id for file in chosen}
    rows = checkout.items.select_related(
        "episode__participant__key", "episode__participant__person"
    )
    rows, named = rows.prefetch_related("episode__shared__person"), checkout.studies.all()
    if None not in sent and name:
        rows = rows.filter(files__name=name)
        named = named.filter(participants__episodes__in=rows.values("episode")).distinct()
    elif name and (own_study := named.filter(slug=name.partition(".")[0])).exists():
        rows, named = rows.filter(episode__participant__study__in=own_study), own_study
    items, studies = {each.pk: each for each in rows}, list(named.order_by("pk"))
    by_study = checkout.portions
    for study in studies:
        own = [i for i in items.values() if i.episode.participant.study_id == study.pk]
        table = by_study[study.slug]["table"] if None in sent else None
        people = by_study[study.slug].get("people", {})
        if not (
            _still_allowed(Access.of(user, study), own, table) and _still_linked(user, own, people)
        ):
            record(user, Action.DOWNLOAD_REFUSED, study.slug, checkout=str(checkout.pk))
            raise Refused("Your access has changed since this checkout. Check the study out again.")
    with transaction.atomic():
        # Under the lock, a withdrawal either has ended the checkout or will find these receipts.
        for study in studies:
            lock_study(study)
        _ready_checkout(user, checkout_id)
        for study in studies:
            details = by_study[study.slug]
            own = [i for i in items.values() if i.episode.participant.study_id == study.pk]
            released = [item for item in own if item.pk in sent]
            # An index holds something of each participant, so its holder must hear of withdrawals.
            indexed = any(describes_episodes(file.name, study.slug) for file in chosen)
            has_table = any(holds_attributes(file.name, study.slug) for file in chosen)
            table = details["table"] if has_table else None
            record_receipts(user, _received(own if indexed else released, table), checkout=checkout)
            record(
                user,
                Action.RECORDINGS_RELEASED,
                study.slug,
                checkout=str(checkout.pk),
                episodes=sorted(str(item.episode_id) for item in released),
                attributes=bool(table),
                index=indexed,
                policy=details["policy"],
            )
    return [_download(checkout, file, items) for file in chosen]


def _ready_checkout(user: User, checkout_id: UUID) -> Checkout:
    checkout = own_checkout(user, checkout_id)
    if checkout.ended:
        raise Refused(f"{checkout.ended} Check the study out again.")
    if checkout.state != State.DONE:
        raise Conflict("This checkout's files are not ready. Wait, or check the study out again.")
    return checkout


def _still_allowed(access: Access, items: Iterable[Item], table: Mapping[str, Any] | None) -> bool:
    if table:
        current = access.table()
        if not (current and current.form.covers(ReleaseForm.from_json(table["form"]))):
            return False
        if not current.rows.keys() >= set(table["participants"]):
            return False
    return all(access.episode(item.episode).release.covers(item.release) for item in items)


def _still_linked(user: User, items: Iterable[Item], people: Mapping[str, str]) -> bool:
    """Tell whether they may still know who is one person, which depends on other studies too."""
    claimed = {i.episode.participant: people[i.pseudonym] for i in items if i.pseudonym in people}
    linked = linked_pseudonyms(user, claimed)
    return all(person in linked.get(each.pk, ()) for each, person in claimed.items())


def _received(items: Iterable[Item], table: Mapping[str, Any] | None) -> Iterator[Received]:
    for item in items:
        yield from received_in(item.episode.participant_id, item.release)
    if table:
        for each in table["participants"]:
            yield Received(UUID(each), PARTICIPANTS, table["form"]["level"])


def _download(checkout: Checkout, file: ReleasedFile, items: Mapping[int, Item]) -> Download:
    key = items[file.item_id].episode.participant.key if file.item_id else checkout.key
    return Download(file.name, file.size, _chunks(checkout, file, key), file.sha256)


def _chunks(checkout: Checkout, file: ReleasedFile, key: Key | None) -> Iterator[bytes]:
    try:
        if file.content is None or key is None:
            raise Damaged
        yield from objects.read(file.content, key)
    except Damaged:  # mark it failed, so that asking again prepares new files
        Checkout.objects.filter(pk=checkout.pk).update(state=State.FAILED)
        raise
