"""Previews and creates checkouts: decides what each study gives, and records the decision."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import timedelta
from typing import Any
from uuid import UUID

from django.db import transaction
from django.db.models import Sum
from django.utils import timezone

from ingest.errors import InputError, LimitExceeded, quoted
from ingest.stream_kinds import MOTION_KINDS
from policies.access_levels import PARTICIPANTS, Level
from repository.access.gateway import Access
from repository.access.study_contents import StudyContents
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.checkouts.models import Checkout, Format, Item, ReleasedFile
from repository.checkouts.person_links import linked_pseudonyms
from repository.checkouts.pseudonyms import episode_pseudonym, participant_pseudonym
from repository.checkouts.receipts import grant_types
from repository.checkouts.selection import Selection, StudySelection, select_from_study
from repository.checkouts.summary import TERMS, CheckoutPreview, DataTypeDecision, decisions_of
from repository.errors import Conflict, NotFound, Refused
from repository.jobs.models import State
from repository.jobs.services import JobKind, enqueue
from repository.studies.models import Episode, Study
from repository.studies.services import MAX_STUDIES, find_studies, lock_study, newest_versions
from repository.uploads.quotas import quota_of
from repository.vault.keys import create_key, keyed_hash, seal

KEPT_FOR = timedelta(days=7)
REUSED_FOR = timedelta(days=1)
EVERYTHING = Selection()
_MAX_TRIES = 5


def preview_checkout(
    user: User, slugs: Sequence[str], selection: Selection = EVERYTHING
) -> CheckoutPreview:
    """Summarize what a checkout would hold. Refuse if a named study's rules allow nothing."""
    summary = _decide(user, slugs, selection)
    with transaction.atomic():
        for selected in summary.portions:
            # Filtered counts reveal attributes, so the requester now counts as having them.
            if filtered := bool(selection.where):
                grant_types(user, selected.access.study, [PARTICIPANTS])
            _record_decision(user, selected, summary.shares, "previewed", attributes=filtered)
    return summary


def create_checkout(
    user: User, slugs: Sequence[str], selection: Selection = EVERYTHING, *, accept_terms: bool
) -> Checkout:
    """Grant a checkout and queue its preparation, or reuse an identical recent one."""
    if not accept_terms:
        preview_checkout(user, slugs, selection)
        raise Refused("\n".join(["A checkout needs these terms to be accepted:", *TERMS]))
    # Deciding reads every episode's summary, which is too slow to do under the lock. So the lock
    # is taken afterwards, and the decision stands only if nothing that it depends on has changed.
    for _ in range(_MAX_TRIES):
        summary = _decide(user, slugs, selection)
        people = {} if selection.format == Format.VIEW else _linked_people(user, summary)
        with transaction.atomic():
            selections = sorted(summary.portions, key=lambda selected: selected.access.study.pk)
            if all(_is_current(user, selected) for selected in selections):
                return _grant(user, summary, Format(selection.format), people)
    raise Conflict("The studies kept changing during this request. Try again.")


def own_checkout(user: User, checkout_id: UUID) -> Checkout:
    if checkout := user.checkouts.select_related("key").filter(pk=checkout_id).first():
        return checkout
    raise NotFound("You have no such checkout.")


def _decide(user: User, slugs: Sequence[str], selection: Selection) -> CheckoutPreview:
    selection.check()
    selections: list[StudySelection] = []
    decisions: list[DataTypeDecision] = []
    for study in _studies(user, slugs, selection):
        selected = select_from_study(
            Access.of(user, study), selection, _episodes_named(user, study, selection.episode)
        )
        own = list(decisions_of(selected, selection))
        if selected:
            selections.append(selected)
            decisions += own
        elif own and not selection.whole_catalogue:
            _refuse_unless_filtered_out(user, selected, own, selection)
    if not selections:
        raise InputError(
            "Nothing that you may check out matches the selection. A filter matches only labels "
            "and attributes as you would get them, so widen it, or preview without it."
        )
    if selection.format == Format.BIDS and not _has_motion(selections):
        raise InputError(
            "Motion-BIDS needs motion samples, and you would get none. Use hdf5, csv or parquet."
        )
    return CheckoutPreview(tuple(selections), tuple(decisions), format=selection.format)


def _episodes_named(user: User, study: Study, name: str) -> list[UUID] | None:
    if not name:
        return None
    episodes = Episode.objects.filter(participant__study=study).select_related("participant__key")
    return [episode.pk for episode in episodes if episode_pseudonym(user, episode) == name]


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
    environments = selection.environments
    studies = [study for study in studies if not environments or study.environment in environments]
    if len(studies) > MAX_STUDIES:
        raise InputError(f"Over {MAX_STUDIES} studies match. Name the ones that you want.")
    return studies


def _refuse_unless_filtered_out(
    user: User,
    selected: StudySelection,
    decisions: Sequence[DataTypeDecision],
    selection: Selection,
) -> None:
    slug = selected.access.study.slug
    if selected.unusable:
        title = quoted(selected.unusable[0].title)
        lines = [f"You get no attribute {title} from {slug}, so you cannot select by it."]
    elif (selection.labels or selection.where) and select_from_study(
        selected.access, Selection(selection.data_types)
    ):
        return
    else:
        lines = [f"Nothing in {slug} can be checked out by you."]
        reasons = dict.fromkeys(reason for each in decisions for reason in each.reasons)
        lines += [f"{reason.text} (Rule {reason.rule}.)" for reason in reasons]
        lines += [f"For {s.data_type}: {remedy.text}" for s in decisions for remedy in s.remedies]
        if any(each.level is Level.AGGREGATE for each in decisions):
            lines.append("You can still ask for private answers with a query.")
    _record_decision(user, selected, decisions, "refused")
    raise Refused("\n".join(lines))


def _has_motion(selections: Sequence[StudySelection]) -> bool:
    streams = (s for selected in selections for each in selected.episodes for s in each.streams)
    return any(
        s.offered.kind in MOTION_KINDS and s.outputs and s.level >= Level.REDUCED for s in streams
    )


def _is_current(user: User, selected: StudySelection) -> bool:
    """Lock the study, and return whether all that the decision depends on is unchanged."""
    before = selected.access
    now = Access.of(user, lock_study(before.study))
    return (
        now.asking_for(before.asked_with).facts == before.facts
        and now.policy.version == before.policy.version
        and now.study.taken_down_at == before.study.taken_down_at
        and now.study.participant_count == before.study.participant_count
    )


def _linked_people(user: User, summary: CheckoutPreview) -> dict[str, dict[str, str]]:
    """By study, map a participant's pseudonym to their person's, where the two differ."""
    everyone = {e.episode.participant for p in summary.portions for e in p.episodes}
    slugs = {study.pk: study.slug for study in summary.studies}
    linked = linked_pseudonyms(user, everyone)
    people: dict[str, dict[str, str]] = defaultdict(dict)
    for each in (each for each in everyone if each.pk in linked):
        if (own := participant_pseudonym(user, each)) != (person := linked[each.pk][0]):
            people[slugs[each.study_id]][own] = person
    return people


def _grant(
    user: User, summary: CheckoutPreview, format: Format, people: Mapping[str, Mapping[str, str]]
) -> Checkout:
    by_study = {
        p.access.study.slug: _study_details(user, p, summary.shares)
        | {"people": people.get(p.access.study.slug, {})}
        for p in summary.portions
    }
    releases = {
        str(e.episode.pk): e.release.to_json() for p in summary.portions for e in p.episodes
    }
    decided = json.dumps([format, by_study, releases], sort_keys=True)
    contents = keyed_hash(hashlib.sha256(decided.encode()).hexdigest())
    # Asking again, as after a broken download, finds the files that are already prepared.
    recent = user.checkouts.filter(
        contents=contents, created_at__gt=timezone.now() - REUSED_FOR, key__isnull=False
    )
    if not (checkout := recent.exclude(state=State.FAILED).first()):
        check_download_quota(user)
        checkout = Checkout(user=user, levels=summary.levels, format=format, contents=contents)
        checkout.expires_at, checkout.key = timezone.now() + KEPT_FOR, create_key()
        checkout.sealed_portions = seal(checkout.key, "portions", by_study)
        checkout.save()
        checkout.studies.set(summary.studies)
        Item.objects.bulk_create(
            Item(
                checkout=checkout,
                episode=each.episode,
                pseudonym=participant_pseudonym(user, each.episode.participant),
                name=episode_pseudonym(user, each.episode),
                sealed_release=seal(
                    each.episode.participant.key, "release", each.release.to_json()
                ),
            )
            for selected in summary.portions
            for each in selected.episodes
        )
        enqueue(JobKind.PREPARE_CHECKOUT, checkout.pk)
    for selected in summary.portions:
        grant_types(user, selected.access.study, selected.discloses)
        _record_decision(user, selected, summary.shares, "granted", checkout=str(checkout.pk))
    return checkout


def _study_details(
    user: User, selected: StudySelection, decisions: Sequence[DataTypeDecision]
) -> dict[str, Any]:
    """Build one study's entry in `Checkout.portions`, from which its metadata files are made."""
    access, table = selected.access, selected.table
    agreements = [a for a in access.policy.own.agreements if a.id in access.facts.agreements]
    people = access.study.participants.select_related("key") if table else ()
    return {
        "policy": access.policy.version,
        "agreements": list(map(asdict, agreements)),
        "decisions": [
            {
                "data_type": each.data_type,
                "level": str(each.level),
                "form": each.form or "not released",
                "reasons": list(map(asdict, each.reasons)),
            }
            for each in decisions
            if each.study == access.study.slug
        ],
        "table": table
        and {
            "form": table.form.to_json(),
            "transform": table.description,
            "smallest_group": table.smallest_group,
            "participants": sorted(table.rows),
            "rows": sorted(
                [participant_pseudonym(user, p), *(cell.text for cell in table.rows[str(p.pk)])]
                for p in people
                if str(p.pk) in table.rows
            ),
        },
    }


def _record_decision(
    user: User,
    selected: StudySelection,
    decisions: Sequence[DataTypeDecision],
    outcome: str,
    **details: object,
) -> None:
    policy = selected.access.policy
    entries = [
        {"data_type": s.data_type, "level": str(s.level), "rules": [r.rule for r in s.reasons]}
        for s in decisions
        if s.study == policy.study.slug
    ]
    details |= {"outcome": outcome, "decisions": entries, "policy": policy.version}
    record(user, Action.CHECKOUT_DECIDED, policy.study.slug, **details)


def check_download_quota(user: User) -> None:
    """Refuse a user whose prepared downloads are over quota."""
    # A checkout's exact size is not known beforehand, so the last one may go over.
    files = ReleasedFile.objects.filter(checkout__user=user)
    if (size := files.aggregate(size=Sum("size", default=0))["size"]) > quota_of(user):
        raise LimitExceeded(
            f"Your prepared downloads take {size:,} bytes, over your quota of {quota_of(user):,}. "
            "Each expires a week after it was made. Wait for that, or ask the operator for more."
        )
