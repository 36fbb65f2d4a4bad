"""Private links, and what a participant sees and downloads through one."""

import hashlib
import json
import secrets
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from uuid import UUID

from django.conf import settings
from django.db import transaction
from django.db.models import Prefetch, QuerySet
from django.urls import reverse

from ingest.study.episodes import EpisodeSummary
from policies.levels import UNKNOWN_TYPE, Level
from repository.access.gateway import Access
from repository.access.overview import consent_text
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.checkouts.models import Receipt
from repository.errors import Conflict, NotFound, Refused
from repository.participants.models import ConsentRecord, Link
from repository.participants.versions import in_other_versions
from repository.studies.models import MICRO, Participant
from repository.studies.recordings import redacted_recording
from repository.studies.services import own_study, owned_studies
from repository.uploads.models import SourceFile
from repository.uploads.originals import content_of
from repository.web.downloads import Download, zipped


@dataclass(frozen=True)
class Recipient:
    who: str
    first_at: datetime
    got: tuple[str, ...]


@dataclass(frozen=True)
class OwnData:
    participant: Participant
    episodes: tuple[EpisodeSummary, ...]
    consents: tuple[ConsentRecord, ...]
    recipients: tuple[Recipient, ...]
    spent_epsilon: Decimal
    policy_version: int
    sharing: str

    @property
    def attributes(self) -> list[tuple[str, str]]:
        return list(self.participant.attributes.items())


def participants_of(user: User, slug: str) -> list[Participant]:
    rows = own_study(user, slug).participants.select_related("key", "link")
    consents = Prefetch("consents", ConsentRecord.objects.order_by("pk"))
    return sorted(rows.prefetch_related(consents), key=lambda participant: participant.name)


def own_participant(user: User, participant_id: UUID) -> Participant:
    """A participant of one of the user's published studies."""
    if not (
        participant := _participants()
        .filter(pk=participant_id, study__in=owned_studies(user))
        .first()
    ):
        raise NotFound("None of your studies has such a participant. They may have withdrawn.")
    if not participant.study.published_at:
        raise Conflict("The study is a draft. Change or remove the participant's files instead.")
    return participant


def linked_participant(secret: str) -> Participant:
    if participant := _participants().filter(link__digest=_digest(secret)).first():
        return participant
    raise NotFound(
        "This link does not work. It may have been revoked, or the data withdrawn. "
        "The study's researchers can give you a new one."
    )


@transaction.atomic
def create_link(user: User, participant_id: UUID) -> str:
    """The link's address, which is not shown again. It replaces any earlier one."""
    participant, secret = own_participant(user, participant_id), secrets.token_urlsafe(32)
    Link.objects.filter(participant=participant).delete()
    Link.objects.create(participant=participant, digest=_digest(secret), created_by=user)
    record(user, Action.LINK_CREATED, participant.study.slug, participant=str(participant.pk))
    return f"{settings.SITE_URL}{reverse('my-data', args=[secret])}"


@transaction.atomic
def revoke_link(participant: Participant, by: User | None) -> None:
    if Link.objects.filter(participant=participant).delete()[0]:
        record(by, Action.LINK_REVOKED, participant.study.slug, participant=str(participant.pk))


def own_data(participant: Participant) -> OwnData:
    policy = Access.of_participant(participant).policy
    got, first_at = defaultdict(set), dict[User, datetime]()
    receipts = Receipt.objects.filter(
        participant__in=[participant, *in_other_versions(participant)]
    )
    for receipt in receipts.select_related("checkout__user").order_by("pk"):
        got[receipt.checkout.user].add(f"{receipt.data_type} ({receipt.level})")
        first_at.setdefault(receipt.checkout.user, receipt.created_at)
    return OwnData(
        participant,
        tuple(filter(None, (episode.summary for episode in participant.episodes.order_by("pk")))),
        tuple(participant.consents.order_by("pk")),
        tuple(Recipient(u.credentials, at, tuple(sorted(got[u]))) for u, at in first_at.items()),
        Decimal(participant.spent_micro) / MICRO,
        policy.number,
        consent_text(policy, policy.reviews.values()),
    )


def download_own_data(participant: Participant) -> Download:
    """Their files as uploaded, their recordings as HDF5, and their attributes."""
    access = Access.of_participant(participant)
    if access.range(UNKNOWN_TYPE)[0].level is not Level.FULL:
        raise Refused("Only the participant may download this.")
    episodes = [each for each in access.episodes() if each.release.forms]
    files = SourceFile.objects.filter(key__parent=participant.key, complete=True)
    details = {"name": participant.name, "attributes": participant.attributes}
    downloads = [
        Download("about-you.json", None, [json.dumps(details, indent=1).encode()]),
        *(Download(f"originals/{f.details.path}", f.size, content_of(f)) for f in files),
        *(
            Download(f"episode-{n}.h5", None, redacted_recording(e.episode, e.release))
            for n, e in enumerate(episodes, 1)
        ),
    ]
    record(
        None,
        Action.OWN_DATA_RELEASED,
        participant.study.slug,
        participant=str(participant.pk),
        policy=access.policy.version,
    )
    return zipped("my-data.zip", downloads)


def forget_withdrawal(user: User, slug: str, withdrawal_id: int) -> None:
    """The contributor has deleted their own copy, so the name goes too."""
    if not own_study(user, slug).withdrawals.filter(pk=withdrawal_id).delete()[0]:
        raise NotFound("There is no such withdrawal.")


def _participants() -> QuerySet[Participant]:
    return Participant.objects.select_related("key", "study__key", "study__owner")


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()
