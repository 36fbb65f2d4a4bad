"""How much each account may store."""

from django.conf import settings
from django.db.models import Sum

from ingest.problems import LimitExceeded
from repository.accounts.models import User
from repository.uploads.models import SourceFile


def quota_of(user: User) -> int:
    return int(settings.QUOTA_BYTES if user.quota_bytes is None else user.quota_bytes)


def uploaded_bytes(user: User) -> int:
    """The originals of the studies that they made, with each version and each unfinished file."""
    files = SourceFile.objects.filter(study__owner=user)
    return int(files.aggregate(size=Sum("size", default=0))["size"])


def check_upload_quota(owner: User, more_bytes: int) -> None:
    """It locks the account for the transaction, so that two uploads cannot both squeeze in."""
    owner = User.objects.select_for_update(no_key=True).get(pk=owner.pk)
    if more_bytes > 0 and (total := uploaded_bytes(owner) + more_bytes) > quota_of(owner):
        raise LimitExceeded(
            f"this would bring {owner.username}'s studies to {total:,} bytes, over their quota of "
            f"{quota_of(owner):,}. Delete a draft, or ask the operator for more."
        )
