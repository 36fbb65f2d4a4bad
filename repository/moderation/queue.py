"""Lists all that waits for a moderator: reports, held data and affiliations."""

from dataclasses import dataclass
from datetime import datetime

from django.db.models import Count, QuerySet
from django.utils import timezone

from ingest.stream_kinds import Kind
from policies.access_levels import BUILT_IN_TYPES, DATA_TYPES
from policies.custom_data_types import MAPPABLE_TYPES
from repository.access.models import DataType, HeldData, Verdict
from repository.accounts.models import User
from repository.accounts.services import check_moderator
from repository.moderation.affiliations import pending_claims
from repository.moderation.reports import open_reports
from repository.studies.models import Study
from repository.studies.services import find_published


@dataclass(frozen=True)
class QueueEntry:
    kind: str  # report, data or affiliation
    since: datetime | None
    item: object


def moderator_queue(user: User) -> list[QueueEntry]:
    """List reports first, as a leak gets worse by the hour, then the rest, oldest first."""
    claims = pending_claims(user).prefetch_related(
        "user__emailaddress_set", "user__socialaccount_set"
    )
    rest = [QueueEntry("data", study.published_at, study) for study in studies_to_review(user)]
    rest += [QueueEntry("affiliation", claim.created_at, claim) for claim in claims]
    reports = [QueueEntry("report", report.created_at, report) for report in open_reports(user)]
    return reports + sorted(rest, key=lambda each: each.since or timezone.now())


def studies_to_review(user: User) -> QuerySet[Study]:
    """Return studies with held data to review, each with its item count as `waiting`."""
    check_moderator(user)
    pending = Study.objects.filter(
        published_at__isnull=False,
        taken_down_at=None,
        held_data__verdict=Verdict.PENDING,
        held_data__kept_private=False,
    )
    return pending.annotate(waiting=Count("held_data")).order_by("published_at")


def items_to_review(user: User, slug: str) -> tuple[Study, list[HeldData]]:
    check_moderator(user)
    study = find_published(slug)
    items = study.held_data.filter(kept_private=False)
    return study, sorted(items, key=lambda item: (not item.details.channels, item.details.name))


def types_for(item: HeldData) -> list[str]:
    """List what an item can be mapped to. A stream of a built-in type cannot take another one."""
    details = item.details
    if details.channels and (own := DATA_TYPES[Kind(details.name)]) in BUILT_IN_TYPES:
        return [own, *(name for name in DataType.current() if name not in BUILT_IN_TYPES)]
    return mappable_types()


def mappable_types() -> list[str]:
    return list(dict.fromkeys([*MAPPABLE_TYPES, *DataType.current()]))
