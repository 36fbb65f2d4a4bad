"""Take a study down or restore it, and close the report that asked for that."""

from uuid import UUID

from django.db import transaction
from django.db.models import QuerySet
from django.urls import reverse
from django.utils import timezone

from repository.accounts.models import User
from repository.accounts.services import check_moderator
from repository.audit.services import Action, record
from repository.checkouts.expiry import end_checkouts
from repository.errors import Conflict, NotFound, Refused
from repository.moderation.models import Report
from repository.moderation.reports import open_reports
from repository.moderation.validation import checked_text
from repository.notices.services import notify, notify_owners
from repository.studies.models import Study
from repository.studies.services import LISTED, find_published, lock_study, versions_of


@transaction.atomic
def take_down(user: User, slug: str, reason: str) -> Study:
    """Hide a study and end its checkouts. Its data stays, for its contributor and participants."""
    check_moderator(user)
    study = lock_study(find_published(slug))
    if study.taken_down_at:
        raise Conflict("The study is already taken down.")
    study.taken_down_at, study.taken_down_for = timezone.now(), checked_text(reason, "the reason")
    study.save(update_fields=["taken_down_at", "taken_down_for"])
    end_checkouts(study, "a moderator took the study down")
    record(user, Action.STUDY_TAKEN_DOWN, slug)
    body = f"A moderator took your study down, and nobody else can get any of it.\n\n{reason}"
    notify_owners(study, f"Taken down: {study.title}", body, reverse("manage", args=[slug]))
    return study


@transaction.atomic
def restore(user: User, slug: str) -> Study:
    check_moderator(user)
    study = lock_study(find_published(slug))
    if not study.taken_down_at:
        raise Conflict("The study is not taken down.")
    if study.is_owned_by(user):
        raise Refused("Another moderator must restore your own study.")
    study.taken_down_at, study.taken_down_for = None, ""
    study.save(update_fields=["taken_down_at", "taken_down_for"])
    record(user, Action.STUDY_RESTORED, slug)
    body = "A moderator put your study back in the catalogue."
    notify_owners(study, f"Restored: {study.title}", body, reverse("study", args=[slug]))
    return study


@transaction.atomic
def close_report(user: User, report_id: UUID, answer: str, *, take_it_down: bool) -> None:
    """Answer a report and erase its text. A take-down covers every version and cites `answer`."""
    waiting = open_reports(user).select_for_update(of=["self"])
    if not (report := waiting.filter(pk=report_id).first()):
        raise NotFound("No such report is waiting. It may have been answered.")
    answer = checked_text(answer, "your answer")
    for version in versions_of(report.study).filter(LISTED) if take_it_down else ():
        take_down(user, version.slug, answer)
    Report.objects.filter(pk=report.pk).update(closed_at=timezone.now(), sealed_text=b"")
    record(user, Action.REPORT_CLOSED, report=str(report.pk), taken_down=take_it_down)
    outcome = "took the study down" if take_it_down else "left the study up"
    body = f"A moderator read your report, and {outcome}.\n\n{answer}"
    notify(report.user, f"Your report: {report.study.title}", body, reverse("dashboard"))


def taken_down_studies(user: User) -> QuerySet[Study]:
    check_moderator(user)
    return Study.objects.filter(taken_down_at__isnull=False).order_by("-taken_down_at")
