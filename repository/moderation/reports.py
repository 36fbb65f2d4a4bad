"""Files and lists users' reports about studies."""

from datetime import timedelta

from django.db import transaction
from django.db.models import QuerySet
from django.urls import reverse
from django.utils import timezone

from repository.accounts.models import User
from repository.accounts.services import check_member, check_moderator
from repository.audit.services import Action, record
from repository.errors import Conflict, Refused
from repository.moderation.models import Report
from repository.moderation.validation import checked_text
from repository.notices.services import notify_moderators
from repository.studies.services import find_study, owned_studies
from repository.vault.keys import seal

MAX_REPORTS_PER_DAY = 5  # for one account, since each mails the moderators


def open_reports(user: User) -> QuerySet[Report]:
    """List open reports, except on the moderator's own studies, to keep reporters anonymous."""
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
        >= MAX_REPORTS_PER_DAY
    ):
        raise Refused("You have sent enough reports for one day. The moderators have them.")
    sealed = seal(study.key, "report", checked_text(text, "what is wrong"))
    report = study.reports.create(user=user, reason=Report.Reason(reason), sealed_text=sealed)
    # Recorded without the study, since a contributor can read their study's events.
    record(user, Action.STUDY_REPORTED, report=str(report.pk))
    notify_moderators("A study was reported", "It is first in the queue.", reverse("moderation"))
    return report
