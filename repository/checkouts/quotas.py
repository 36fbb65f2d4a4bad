"""Limits the size of the downloads that one account has had prepared."""

from django.db.models import Sum

from ingest.errors import LimitExceeded
from repository.accounts.models import User
from repository.checkouts.models import ReleasedFile
from repository.uploads.quotas import quota_of


def check_download_quota(user: User) -> None:
    """Refuse a user whose prepared downloads are over quota."""
    # A checkout's size is not known beforehand, so the last one may go over.
    files = ReleasedFile.objects.filter(checkout__user=user)
    if (size := files.aggregate(size=Sum("size", default=0))["size"]) > quota_of(user):
        raise LimitExceeded(
            f"Your prepared downloads take {size:,} bytes, over your quota of {quota_of(user):,}. "
            "Each expires a week after it was made. Wait for that, or ask the operator for more."
        )
