"""Deciding a checkout."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from datetime import timedelta
from typing import Any
from uuid import UUID

from django.db import transaction
from django.utils import timezone

from ingest.problems import InputError, quoted
from ingest.recording import MOTION_KINDS
from policies.levels import PARTICIPANTS, Level
from repository.access.gateway import Access
from repository.access.models import Holding
from repository.access.study_contents import StudyContents
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.checkouts.models import Checkout, Format, Item
from repository.checkouts.pseudonyms import episode_name, participant_name
from repository.checkouts.quotas import check_download_quota
from repository.checkouts.selection import Selection, StudySelection, select_from_study
from repository.checkouts.summary import TERMS, CheckoutSummary, DataTypeDecision, decisions_of
from repository.errors import Conflict, NotFound, Refused
from repository.jobs.models import State
from repository.jobs.services import JobKind, enqueue
from repository.studies.models import Episode, Study
from repository.studies.services import MAX_STUDIES, find_studies, lock_study, newest_versions
from repository.vault.keys import create_key, keyed_hash, seal

KEPT_FOR = timedelta(days=7)
REUSED_FOR = timedelta(days=1)
EVERYTHING = Selection()
_MAX_TRIES = 5


def preview_checkout(
    user: User, slugs: Sequence[str], selection: Selection = EVERYTHING
) -> CheckoutSummary:
    """What a checkout would hold. Refuses if the rules let a named study give nothing."""
    offer = _decide(user, slugs, selection)
    with transaction.atomic():
        for portion in offer.portions:
            # Counts under a filter tell of attributes, so the requester then has those.
            if filtered := bool(selection.where):
                portion.access.study.holdings.get_or_create(user=user, data_type=PARTICIPANTS)
            _record_decision(user, portion, offer.shares, "previewed", attributes=filtered)
    return offer


def create_checkout(
    user: User, slugs: Sequence[str], selection: Selection = EVERYTHING, *, accept_terms: bool
) -> Checkout:
    if not accept_terms:
        preview_checkout(user, slugs, selection)
        raise Refused("\n".join(["A checkout needs these terms to be accepted:", *TERMS]))
    # Deciding reads every episode's summary, which is too slow to do under the lock. So the lock
    # is taken afterwards, and the decision stands only if nothing that it rests on has changed.
    for _ in range(_MAX_TRIES):
        offer = _decide(user, slugs, selection)
        with transaction.atomic():
            portions = sorted(offer.portions, key=lambda portion: portion.access.study.pk)
            if all(_still_stands(user, portion) for portion in portions):
                return _grant(user, offer, Format(selection.format))
    raise Conflict("The studies kept changing during this request. Try again.")


def own_checkout(user: User, checkout_id: UUID) -> Checkout:
    if checkout := user.checkouts.select_related("key").filter(pk=checkout_id).first():
        return checkout
    raise NotFound("You have no such checkout.")


def _decide(user: User, slugs: Sequence[str], selection: Selection) -> CheckoutSummary:
    selection.check()
    portions: list[StudySelection] = []
    shares: list[DataTypeDecision] = []
    for study in _studies(user, slugs, selection):
        portion = select_from_study(
            Access.of(user, study), selection, _named(user, study, selection.episode)
        )
        own = list(decisions_of(portion, selection))
        if portion:
            portions.append(portion)
            shares += own
        elif own and not selection.whole_catalogue:
            _refuse_unless_filtered_out(user, portion, own, selection)
    if not portions:
        raise InputError(
            "Nothing that you may check out matches the selection. A filter matches only labels "
            "and attributes as you would get them, so widen it, or preview without it."
        )
    if selection.format == Format.BIDS and not _has_motion(portions):
        raise InputError(
            "Motion-BIDS needs motion samples, and you would get none. Use hdf5 or csv."
        )
    return CheckoutSummary(tuple(portions), tuple(shares))


def _named(user: User, study: Study, name: str) -> list[UUID] | None:
    if not name:
        return None
    episodes = Episode.objects.filter(participant__study=study).select_related("participant__key")
    return [episode.pk for episode in episodes if episode_name(user, episode) == name]


def _studies(user: User, slugs: Sequence[str], selection: Selection) -> list[Study]:
    if not selection.whole_catalogue:
        studies = find_studies(user, slugs)
        draft = next((study for study in studies if not study.published_at), None)
        if draft and selection.format != Format.VIEW:  # only its contributors can find a draft
            raise Conflict(f"{draft.slug} is a draft. Publish it first.")
        for study in (each for each in studies if not each.published_at):
            StudyContents.of(study)  # which fills in its sensors
    elif slugs:
        raise InputError("Name studies or ask for the whole catalogue, not both.")
    else:
        studies = list(newest_versions().select_related("key").order_by("slug"))
    places = selection.environments
    studies = [study for study in studies if not places or study.environment in places]
    if len(studies) > MAX_STUDIES:
        raise InputError(f"Over {MAX_STUDIES} studies match. Name the ones that you want.")
    return studies


def _refuse_unless_filtered_out(
    user: User, portion: StudySelection, shares: Sequence[DataTypeDecision], selection: Selection
) -> None:
    slug = portion.access.study.slug
    if portion.unusable:
        title = quoted(portion.unusable[0].title)
        lines = [f"You get no attribute {title} from {slug}, so you cannot select by it."]
    elif (selection.labels or selection.where) and select_from_study(
        portion.access, Selection(selection.data_types)
    ):
        return
    else:
        lines = [f"Nothing in {slug} can be checked out by you."]
        reasons = dict.fromkeys(reason for share in shares for reason in share.reasons)
        lines += [f"{reason.text} (Rule {reason.rule}.)" for reason in reasons]
        lines += [f"For {s.data_type}: {remedy.text}" for s in shares for remedy in s.remedies]
        if any(share.level is Level.AGGREGATE for share in shares):
            lines.append("You can still ask for private answers with a query.")
    _record_decision(user, portion, shares, "refused")
    raise Refused("\n".join(lines))


def _has_motion(portions: Sequence[StudySelection]) -> bool:
    streams = (s for portion in portions for each in portion.episodes for s in each.streams)
    return any(
        s.offered.kind in MOTION_KINDS and s.outputs and s.level >= Level.REDUCED for s in streams
    )


def _still_stands(user: User, portion: StudySelection) -> bool:
    then = portion.access
    now = Access.of(user, lock_study(then.study))
    return (
        now.asking_for(then.asked_with).facts == then.facts
        and now.policy.version == then.policy.version
        and now.study.taken_down_at == then.study.taken_down_at
        and now.study.participant_count == then.study.participant_count
    )


def _grant(user: User, offer: CheckoutSummary, format: Format) -> Checkout:
    portions = {p.access.study.slug: _described(user, p, offer.shares) for p in offer.portions}
    releases = {str(e.episode.pk): e.release.to_json() for p in offer.portions for e in p.episodes}
    decided = json.dumps([format, portions, releases], sort_keys=True)
    contents = keyed_hash(hashlib.sha256(decided.encode()).hexdigest())
    # Asking again, as after a broken download, finds the files that are already prepared.
    recent = user.checkouts.filter(
        contents=contents, created_at__gt=timezone.now() - REUSED_FOR, key__isnull=False
    )
    if not (checkout := recent.exclude(state=State.FAILED).first()):
        check_download_quota(user)
        checkout = Checkout(user=user, levels=offer.levels, format=format, contents=contents)
        checkout.expires_at, checkout.key = timezone.now() + KEPT_FOR, create_key()
        checkout.sealed_portions = seal(checkout.key, "portions", portions)
        checkout.save()
        checkout.studies.set(offer.studies)
        Item.objects.bulk_create(
            Item(
                checkout=checkout,
                episode=each.episode,
                pseudonym=participant_name(user, each.episode.participant),
                name=episode_name(user, each.episode),
                sealed_release=seal(
                    each.episode.participant.key, "release", each.release.to_json()
                ),
            )
            for portion in offer.portions
            for each in portion.episodes
        )
        enqueue(JobKind.PREPARE_CHECKOUT, checkout.pk)
    for portion in offer.portions:
        study = portion.access.study
        held = [Holding(study=study, user=user, data_type=each) for each in portion.discloses]
        Holding.objects.bulk_create(held, ignore_conflicts=True)
        _record_decision(user, portion, offer.shares, "granted", checkout=str(checkout.pk))
    return checkout


def _described(
    user: User, portion: StudySelection, shares: Sequence[DataTypeDecision]
) -> dict[str, Any]:
    """What the checkout's documents say of one study."""
    access, table = portion.access, portion.table
    agreements = [a for a in access.policy.own.agreements if a.id in access.facts.agreements]
    people = access.study.participants.select_related("key") if table else ()
    return {
        "policy": access.policy.version,
        "agreements": list(map(asdict, agreements)),
        "decisions": [
            {
                "data_type": share.data_type,
                "level": str(share.level),
                "form": share.form or "not released",
                "reasons": list(map(asdict, share.reasons)),
            }
            for share in shares
            if share.study == access.study.slug
        ],
        "table": table
        and {
            "form": table.form.to_json(),
            "transform": table.description,
            "smallest_group": table.smallest_group,
            "participants": sorted(table.rows),
            "rows": sorted(
                [participant_name(user, p), *(cell.text for cell in table.rows[str(p.pk)])]
                for p in people
                if str(p.pk) in table.rows
            ),
        },
    }


def _record_decision(
    user: User,
    portion: StudySelection,
    shares: Sequence[DataTypeDecision],
    outcome: str,
    **details: object,
) -> None:
    policy = portion.access.policy
    decisions = [
        {"data_type": s.data_type, "level": str(s.level), "rules": [r.rule for r in s.reasons]}
        for s in shares
        if s.study == policy.study.slug
    ]
    details |= {"outcome": outcome, "decisions": decisions, "policy": policy.version}
    record(user, Action.CHECKOUT_DECIDED, policy.study.slug, **details)
