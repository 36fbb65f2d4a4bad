"""How much each account may store."""

from django.conf import settings
from django.db.models import Sum

from ingest.errors import LimitExceeded
from repository.accounts.models import User
from repository.uploads.models import SourceFile


def quota_of(user: User) -> int:
    return int(settings.QUOTA_BYTES if user.quota_bytes is None else user.quota_bytes)


def uploaded_bytes(user: User) -> int:
    """Sum the originals in the user's studies, counting every version and unfinished file."""
    files = SourceFile.objects.filter(study__owner=user)
    return int(files.aggregate(size=Sum("size", default=0))["size"])


def check_upload_quota(owner: User, more_bytes: int) -> None:
    """Refuse an upload over quota. Lock the account, so that two cannot both squeeze in."""
    owner = User.objects.select_for_update(no_key=True).get(pk=owner.pk)
    if more_bytes > 0 and (total := uploaded_bytes(owner) + more_bytes) > quota_of(owner):
        raise LimitExceeded(
            f"this would bring {owner.username}'s studies to {total:,} bytes, over their quota of "
            f"{quota_of(owner):,}. Delete a draft, or ask the operator for more."
        )
