"""Show a participant what is held about them and who received it, or let them download it."""

import json
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from ingest.study.episode_reader import EpisodeSummary
from policies.access_levels import UNKNOWN_TYPE, Level
from repository.access.access_by_tier import consent_text
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.checkouts.models import Receipt
from repository.downloads import Download, zipped
from repository.errors import Refused
from repository.participants.models import ConsentRecord
from repository.participants.version_matching import in_other_versions
from repository.studies.models import MICRO, Participant
from repository.studies.recordings import redacted_recording
from repository.uploads.models import SourceFile
from repository.uploads.originals import content_of


@dataclass(frozen=True)
class Recipient:
    who: str
    first_at: datetime
    got: tuple[str, ...]


@dataclass(frozen=True)
class OwnData:
    """What a participant's own page shows."""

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


def own_data(participant: Participant) -> OwnData:
    policy = Access.of_participant(participant).policy
    received, first_at = defaultdict(set), dict[User, datetime]()
    receipts = Receipt.objects.filter(
        participant__in=[participant, *in_other_versions(participant)]
    )
    for receipt in receipts.select_related("checkout__user").order_by("pk"):
        received[receipt.checkout.user].add(f"{receipt.data_type} ({receipt.level})")
        first_at.setdefault(receipt.checkout.user, receipt.created_at)
    return OwnData(
        participant,
        tuple(filter(None, (episode.summary for episode in participant.episodes.order_by("pk")))),
        tuple(participant.consents.order_by("pk")),
        tuple(
            Recipient(u.credentials, at, tuple(sorted(received[u]))) for u, at in first_at.items()
        ),
        Decimal(participant.spent_micro) / MICRO,
        policy.number,
        consent_text(policy, policy.reviews.values()),
    )


def download_own_data(participant: Participant) -> Download:
    """Zip a participant's files as uploaded, their recordings as HDF5, and their attributes."""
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
