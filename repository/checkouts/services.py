"""Deciding a checkout, and letting its files go."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from uuid import UUID

from django.db import transaction
from django.utils import timezone

from policies.engine import Decision, Reason
from policies.levels import Level
from policies.redaction.registry import find_redaction
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.checkouts.models import Checkout, ReleasedFile
from repository.errors import Conflict, NotFound, Refused
from repository.jobs.models import State
from repository.jobs.services import Kind, enqueue
from repository.studies import access
from repository.studies.access import EpisodeAccess
from repository.studies.models import Study
from repository.studies.services import find_studies
from repository.vault import objects
from repository.vault.keys import Damaged, fingerprint
from repository.web.downloads import Download

KEPT_FOR = timedelta(days=7)
REUSED_FOR = timedelta(days=1)
TERMS = (
    "I will follow each study's licence and cite its authors.",
    "I will not try to identify a participant, or link these recordings to other data to do so.",
    "I will not pass the recordings on, and will delete them when the contributor asks.",
    "I understand that these recordings are pseudonymous, not anonymous.",
)


@dataclass(frozen=True)
class Share:
    """What the requester gets of one data type in one study."""

    study: str
    data_type: str
    level: Level
    form: str  # blank if nothing of it is released
    reasons: tuple[Reason, ...]


@dataclass(frozen=True)
class Offer:
    """Tells only of what may be released, and of public facts. What is withheld is not counted."""

    studies: tuple[Study, ...]
    shares: tuple[Share, ...]
    released: tuple[EpisodeAccess, ...]
    terms: tuple[str, ...] = TERMS

    @property
    def episodes(self) -> int:
        return len(self.released)

    @property
    def levels(self) -> dict[str, str]:
        """For each data type, the lowest level among what is released."""
        ranked = sorted(self.shares, key=lambda share: (bool(share.form), -share.level))
        return {share.data_type: str(share.level) for share in ranked}


def preview_checkout(user: User, slugs: Sequence[str]) -> Offer:
    """What a checkout would hold. Refuses if any of the studies would give nothing."""
    return _decide(user, slugs, dry_run=True)


def create_checkout(user: User, slugs: Sequence[str], *, accept_terms: bool) -> Checkout:
    offer = _decide(user, slugs, dry_run=not accept_terms)
    if not accept_terms:
        raise Refused("\n".join(["A checkout needs these terms to be accepted:", *TERMS]))
    contents = access.levels_digest(offer.released)
    with transaction.atomic():
        # Asking again, as after a broken download, finds the files that are already prepared.
        recent = user.checkouts.filter(
            contents=contents, created_at__gt=timezone.now() - REUSED_FOR
        )
        checkout = recent.exclude(state=State.FAILED).first() or _start(user, offer, contents)
        for study in offer.studies:
            _record_decision(user, study, offer.shares, "granted", checkout=str(checkout.pk))
    return checkout


def _start(user: User, offer: Offer, contents: str) -> Checkout:
    checkout = Checkout.objects.create(
        user=user, levels=offer.levels, contents=contents, expires_at=timezone.now() + KEPT_FOR
    )
    checkout.studies.set(offer.studies)
    slug_of = {study.pk: study.slug for study in offer.studies}
    ReleasedFile.objects.bulk_create(
        _released_file(checkout, slug_of[each.episode.participant.study_id], each)
        for each in offer.released
    )
    enqueue(Kind.PREPARE_CHECKOUT, checkout.pk)
    return checkout


def own_checkout(user: User, checkout_id: UUID) -> Checkout:
    if checkout := user.checkouts.filter(pk=checkout_id).first():
        return checkout
    raise NotFound("You have no such checkout.")


def release_files(user: User, checkout_id: UUID, name: str | None = None) -> list[Download]:
    """The only way out for a prepared file: access is decided again, and the release recorded."""
    checkout = own_checkout(user, checkout_id)
    if checkout.expires_at <= timezone.now():
        raise Refused("This checkout has expired. Check the study out again.")
    if checkout.state != State.DONE:
        raise Conflict("This checkout's files are not ready. Wait, or check the study out again.")
    files = checkout.files.select_related(
        "content", "episode__participant__key", "episode__participant__study"
    ).order_by("name")
    chosen = list(files.filter(name=name) if name else files)
    if not chosen:
        raise NotFound("This checkout has no such file.")
    by_study: dict[str, list[str]] = defaultdict(list)
    downloads = []
    for file in chosen:
        participant = file.episode.participant
        study = participant.study
        allowed = access.episode_access(user, study, file.episode).levels
        if any(allowed.get(stream, Level.NONE) < level for stream, level in file.levels.items()):
            record(user, Action.DOWNLOAD_REFUSED, study.slug, checkout=str(checkout.pk))
            raise Refused("Your access has changed since this checkout. Check the study out again.")
        if file.content is None:
            raise Damaged
        by_study[study.slug].append(str(file.episode_id))
        downloads.append(
            Download(file.name, file.size, objects.read(file.content, participant.key))
        )
    with transaction.atomic():
        for slug, episodes in by_study.items():
            record(
                user, Action.RECORDINGS_RELEASED, slug, checkout=str(checkout.pk), episodes=episodes
            )
    return downloads


def _decide(user: User, slugs: Sequence[str], *, dry_run: bool) -> Offer:
    studies = find_studies(user, slugs)
    shares: list[Share] = []
    released: list[EpisodeAccess] = []
    for study in studies:
        if not study.published_at:
            raise Conflict(f"{study.slug} is a draft. Publish it first.")
        own_shares, episodes = _decide_study(user, study)
        if not episodes:
            _record_decision(user, study, own_shares, "refused")
            reasons = dict.fromkeys(reason for share in own_shares for reason in share.reasons)
            lines = [f"Nothing in {study.slug} can be checked out by you."]
            lines += [f"{reason.text} (Rule {reason.rule}.)" for reason in reasons]
            if any(share.level is Level.AGGREGATE for share in own_shares):
                lines.append("You can still ask for private answers with a query.")
            raise Refused("\n".join(lines))
        shares += own_shares
        released += episodes
    if dry_run:
        for study in studies:
            _record_decision(user, study, shares, "previewed")
    return Offer(tuple(studies), tuple(shares), tuple(released))


def _decide_study(user: User, study: Study) -> tuple[list[Share], list[EpisodeAccess]]:
    data_types = access.data_types_of(study.sensors)
    episodes = []
    if any(access.could_download(user, study, data_type) for data_type in data_types):
        episodes = [each for each in access.study_access(user, study) if each.levels]
    granted = {(s.data_type, s.decision) for each in episodes for s in each.streams if s.released}
    shares = []
    for data_type in data_types:
        own = sorted((d for t, d in granted if t == data_type), key=lambda d: (d.level, repr(d)))
        for decision in own or [_withheld(user, study, data_type)]:
            redaction = find_redaction(data_type, decision.level) if own else None
            form = redaction.description if redaction else ""
            shares.append(Share(study.slug, data_type, decision.level, form, decision.reasons))
    return shares, episodes


def _withheld(user: User, study: Study, data_type: str) -> Decision:
    """Why nothing of a data type is released, told from public facts alone."""
    least, most = access.study_range(user, study, data_type)
    if not access.could_download(user, study, data_type):
        return most
    consent = Reason("participant-consent", "Whoever consented to aggregates only is held back.")
    limiting = least.reasons if least.level <= Level.AGGREGATE else ()
    return Decision(min(least.level, Level.AGGREGATE), (*limiting, consent))


def _record_decision(
    user: User, study: Study, shares: Sequence[Share], outcome: str, **details: object
) -> None:
    decisions = [
        {"data_type": s.data_type, "level": str(s.level), "rules": [r.rule for r in s.reasons]}
        for s in shares
        if s.study == study.slug
    ]
    record(
        user, Action.CHECKOUT_DECIDED, study.slug, outcome=outcome, decisions=decisions, **details
    )


def _released_file(checkout: Checkout, slug: str, allowed: EpisodeAccess) -> ReleasedFile:
    """Names that are steady for one recipient, and that no two recipients can match up."""
    episode, recipient = allowed.episode, checkout.user.recipient_id
    key = episode.participant.key
    pseudonym = "p" + fingerprint(key, "pseudonyms", f"{recipient}")[:12]
    episode_name = "e" + fingerprint(key, "pseudonyms", f"{recipient} {episode.pk}")[:12]
    return ReleasedFile(
        checkout=checkout,
        episode=episode,
        name=f"{slug}_{pseudonym}_{episode_name}.h5",
        pseudonym=pseudonym,
        level_names={stream: str(level) for stream, level in allowed.levels.items()},
    )
