"""Ends checkouts, early or when they expire, and destroys their prepared files."""

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from repository.checkouts.models import Checkout, Item, ReleasedFile
from repository.jobs.models import State
from repository.studies.models import Study
from repository.vault import objects
from repository.vault.models import Key, VaultObject


def end_checkouts(study: Study, because: str) -> None:
    """End every checkout that includes the study. The caller holds the study's lock."""
    live = Checkout.objects.filter(studies=study, key__isnull=False)
    live.filter(expires_at__gt=timezone.now()).update(ended_because=because)
    _destroy_files(live)


def end_all_checkouts(because: str) -> None:
    live = Checkout.objects.filter(key__isnull=False)
    live.update(ended_because=because)
    _destroy_files(live)


@transaction.atomic
def clear_expired() -> None:
    _destroy_files(Checkout.objects.filter(expires_at__lte=timezone.now(), key__isnull=False))


def _destroy_files(checkouts: QuerySet[Checkout]) -> None:
    for checkout_id, key_id in list(checkouts.values_list("pk", "key")):
        row = Checkout.objects.filter(pk=checkout_id)
        row.filter(state=State.PENDING).update(state=State.FAILED)
        row.update(sealed_portions=None)
        files = ReleasedFile.objects.filter(checkout=checkout_id)
        objects.discard(VaultObject.objects.filter(pk__in=files.values("content")))
        files.delete()
        Item.objects.filter(checkout=checkout_id).delete()
        Key.objects.filter(pk=key_id).delete()
