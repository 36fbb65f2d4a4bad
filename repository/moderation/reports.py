"""Reports about studies, and the one queue of all that waits for a moderator."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from uuid import UUID

from django.db import transaction
from django.db.models import QuerySet
from django.urls import reverse
from django.utils import timezone

from repository.accounts.models import User
from repository.accounts.services import check_member, check_moderator
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound, Refused
from repository.moderation.models import Report
from repository.moderation.reviews import studies_to_review
from repository.moderation.services import checked_text, pending_claims, take_down
from repository.notices.services import notify, notify_moderators
from repository.studies.services import LISTED, find_study, owned_studies, versions_of
from repository.vault.keys import seal

MOST_A_DAY = 5  # for one account, since each mails the moderators


@dataclass(frozen=True)
class Waiting:
    kind: str  # report, data or affiliation
    since: datetime | None
    item: object


def queue_of(user: User) -> list[Waiting]:
    """Reports first, as a leak gets worse by the hour. Then the rest, oldest first."""
    claims = pending_claims(user).prefetch_related(
        "user__emailaddress_set", "user__socialaccount_set"
    )
    rest = [Waiting("data", study.published_at, study) for study in studies_to_review(user)]
    rest += [Waiting("affiliation", claim.created_at, claim) for claim in claims]
    reports = [Waiting("report", report.created_at, report) for report in open_reports(user)]
    return reports + sorted(rest, key=lambda each: each.since or timezone.now())


def open_reports(user: User) -> QuerySet[Report]:
    """Never those about the moderator's own studies, whose reporters must stay unknown to them."""
    check_moderator(user)
    waiting = Report.objects.filter(closed_at=None).exclude(study__in=owned_studies(user))
    return waiting.select_related("study__key", "user").order_by("created_at")


@transaction.atomic
def report_study(user: User, slug: str, reason: str, text: str) -> Report:
    check_member(user)
    study = find_study(user, slug)
    if not study.published_at:
        raise Conflict("The study is a draft, which nobody else can see.")
    if (
        Report.objects.filter(user=user, created_at__gt=timezone.now() - timedelta(days=1)).count()
        >= MOST_A_DAY
    ):
        raise Refused("You have sent enough reports for one day. The moderators have them.")
    sealed = seal(study.key, "report", checked_text(text, "what is wrong"))
    report = study.reports.create(user=user, reason=Report.Reason(reason), sealed_text=sealed)
    # Under no study, since a contributor reads their study's events.
    record(user, Action.STUDY_REPORTED, report=str(report.pk))
    notify_moderators("A study was reported", "It is first in the queue.", reverse("moderation"))
    return report


@transaction.atomic
def close_report(user: User, report_id: UUID, answer: str, *, take_it_down: bool) -> None:
    """Every version goes down, with `answer` as the reason. The report's words are erased."""
    if not (
        report := open_reports(user).select_for_update(of=["self"]).filter(pk=report_id).first()
    ):
        raise NotFound("No such report is waiting. It may have been answered.")
    answer = checked_text(answer, "your answer")
    for version in versions_of(report.study).filter(LISTED) if take_it_down else ():
        take_down(user, version.slug, answer)
    Report.objects.filter(pk=report.pk).update(closed_at=timezone.now(), sealed_text=b"")
    record(user, Action.REPORT_CLOSED, report=str(report.pk), taken_down=take_it_down)
    outcome = "took the study down" if take_it_down else "left the study up"
    body = f"A moderator read your report, and {outcome}.\n\n{answer}"
    notify(report.user, f"Your report: {report.study.title}", body, reverse("dashboard"))
