"""Stores each notice with the change that it reports, and has a worker mail it afterwards."""

import logging
from datetime import timedelta

from allauth.account.utils import has_verified_email
from django.conf import settings
from django.core.mail import send_mail
from django.db import transaction
from django.utils import timezone

from repository.accounts.models import User
from repository.jobs.services import JobKind, enqueue
from repository.notices.models import Notice
from repository.studies.models import Study

logger = logging.getLogger(__name__)

RETRY_AFTER = timedelta(minutes=10)
GIVE_UP_AFTER = timedelta(days=7)


def notify(user: User, subject: str, body: str, path: str) -> None:
    unverified = user.self_registered and not has_verified_email(user, user.email)
    due_at = timezone.now() + RETRY_AFTER if user.email and not unverified else None
    one_line = " ".join(subject.split())[:300]
    notice = user.notices.create(subject=one_line, body=body, path=path, mail_due_at=due_at)
    if due_at:
        enqueue(JobKind.SEND_MAIL, notice.pk)


def notify_owners(study: Study, subject: str, body: str, path: str) -> None:
    for owner in study.owners:
        notify(owner, subject, body, path)


def notify_moderators(subject: str, body: str, path: str) -> None:
    for moderator in User.objects.filter(is_moderator=True, is_active=True):
        notify(moderator, subject, body, path)


def mail_notice(notice_id: str) -> None:
    unsent = Notice.objects.filter(pk=notice_id, mail_due_at__isnull=False)
    if not (notice := unsent.select_related("user").first()):
        return
    text = f"{notice.body}\n\n{settings.SITE_URL}{notice.path}\n"
    try:
        send_mail(f"[EarShare] {notice.subject}", text, None, [notice.user.email])
    except OSError as error:  # includes SMTP errors
        logger.warning("Notice %s could not be mailed: %s.", notice_id, type(error).__name__)
    else:
        unsent.update(mail_due_at=None)


@transaction.atomic
def retry_mail() -> None:
    """Requeue unsent notices, so that a mail outage does not lose the news of a withdrawal."""
    now = timezone.now()
    due = Notice.objects.filter(mail_due_at__lte=now)
    due.filter(created_at__lt=now - GIVE_UP_AFTER).update(mail_due_at=None)
    for notice_id in due.select_for_update().values_list("pk", flat=True):
        enqueue(JobKind.SEND_MAIL, notice_id)
    due.update(mail_due_at=now + RETRY_AFTER)
