"""Show a participant what is held about them and who received it, or let them download it."""

import json
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal

from django.db.models import Q

from ingest.study.episode_reader import EpisodeSummary
from ingest.study.manifest import Consent
from policies.access_levels import UNKNOWN_TYPE, Level
from policies.privacy.guarantee import describe_guarantee
from policies.signed_consent import SignedConsent
from repository.access.access_by_tier import consent_text
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.checkouts.models import Receipt
from repository.downloads import Download, zipped
from repository.errors import Refused
from repository.participants.consent import offers_sharing
from repository.participants.models import ConsentRecord
from repository.queries import ledger
from repository.queries.budget_settings import BudgetRaise, budget_raises
from repository.studies.models import Participant
from repository.studies.recordings import redacted_recording
from repository.studies.services import owned_studies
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
    budget: Decimal
    guarantee: str
    budget_raises: tuple[BudgetRaise, ...]
    signed: tuple[SignedConsent, ...]
    other_studies: int
    may_narrow: bool
    if_agreed: str  # how it would be shared with new consent; blank if that would change nothing

    @property
    def attributes(self) -> list[tuple[str, str]]:
        return list(self.participant.attributes.items())


def own_data(participant: Participant, through: User | None = None) -> OwnData:
    """Gather a participant's page. It covers the person's other studies that `through` owns.

    That is the contributor who looks, or who made the link and so could: by default the owner.
    """
    policy, study = Access.of_participant(participant).policy, participant.study
    theirs = Q(person=participant.person_id) | Q(episodes__shared__person=participant.person_id)
    copies = Participant.objects.filter(theirs, study__in=owned_studies(through or study.owner))
    everywhere = Participant.objects.filter(person=participant.person_id)
    received, first_at = defaultdict(set), dict[User, datetime]()
    receipts = Receipt.objects.filter(participant__in=copies).select_related("user")
    for receipt in receipts.order_by("created_at", "pk"):
        route = ", in an exact answer" if receipt.query else ""
        received[receipt.user].add(f"{receipt.data_type} ({receipt.level}{route})")
        first_at.setdefault(receipt.user, receipt.created_at)
    budget = ledger.from_micro(ledger.total_micro(study))
    held = policy.reviews.values()
    may_widen = participant.consent is Consent.AGGREGATE and offers_sharing(study)
    return OwnData(
        participant,
        tuple(filter(None, (episode.summary for episode in participant.episodes.order_by("pk")))),
        tuple(participant.consents.order_by("pk")),
        tuple(
            Recipient(u.credentials, at, tuple(sorted(received[u]))) for u, at in first_at.items()
        ),
        ledger.from_micro(participant.spent_micro),
        policy.number,
        consent_text(policy, held),
        budget,
        describe_guarantee(budget),
        tuple(budget_raises(study)),
        tuple(policy.signed),
        everywhere.exclude(study__series=study.series).values("study__series").distinct().count(),
        any(
            p.consent is Consent.SHARE for p in everywhere.select_related("key", "person", "study")
        ),
        consent_text(replace(policy, after_new_consent=True), held) if may_widen else "",
    )


def download_own_data(participant: Participant) -> Download:
    """Zip a participant's files as uploaded, their recordings as HDF5, and their attributes."""
    access = Access.of_participant(participant)
    if access.range(UNKNOWN_TYPE)[0].level is not Level.FULL:
        raise Refused("Only the participant may download this.")
    episodes = [each for each in access.episodes() if each.release.forms]
    files = SourceFile.objects.filter(key__parent=participant.key, complete=True)
    barred = {
        p for e in participant.episodes.all() if not access.for_episode(e) for p in e.plan.paths
    }
    details = {"name": participant.name, "attributes": participant.attributes}
    downloads = [
        Download("about-you.json", None, [json.dumps(details, indent=1).encode()]),
        *(
            Download(f"originals/{f.details.path}", f.size, content_of(f))
            for f in files
            if f.details.path not in barred
        ),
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
