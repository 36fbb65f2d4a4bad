"""Periodic cleanup, which every worker runs. Several can safely run each step at once."""

from datetime import timedelta

from django.contrib.sessions.models import Session
from django.db import transaction
from django.urls import reverse
from django.utils import timezone

from repository.catalogue.facets import reindex_stale_studies
from repository.checkouts.expiry import clear_expired
from repository.jobs.models import Worker
from repository.notices.services import notify_owners, retry_mail
from repository.queries.measure_cache import queue_missing_caches
from repository.studies.models import Study
from repository.studies.services import lock_study
from repository.uploads.models import SourceFile
from repository.uploads.reread_job import queue_rereading
from repository.vault import objects
from repository.vault.models import Key

ABANDONED_AFTER = timedelta(days=7)


def refresh_after_upgrade() -> None:
    """Refresh caches and the catalogue at startup: an upgrade may bring new pipelines or rules."""
    queue_missing_caches()
    reindex_stale_studies()


def clean_up() -> None:
    now = timezone.now()
    clear_expired()
    expire_abandoned_uploads()
    retry_mail()
    queue_rereading()
    Session.objects.filter(expire_date__lt=now).delete()
    Worker.objects.filter(seen_at__lt=now - timedelta(days=1)).delete()
    objects.sweep()


def expire_abandoned_uploads() -> None:
    """Delete stale unfinished files. A complete one stays until its contributor removes it."""
    stale = SourceFile.objects.filter(
        complete=False, touched_at__lt=timezone.now() - ABANDONED_AFTER
    )
    for study in Study.objects.filter(pk__in=stale.values("study")):
        with transaction.atomic():
            keys = list(stale.filter(study=lock_study(study)).values_list("key", flat=True))
            if Key.objects.filter(pk__in=keys).delete()[0]:
                body = (
                    f"Nothing more of {len(keys):,} unfinished files arrived for a week, so their "
                    "pieces were removed. Upload the study again to send them."
                )
                page = reverse("manage", args=[study.slug])
                notify_owners(study, f"An upload was not finished: {study.title}", body, page)
