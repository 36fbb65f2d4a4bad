"""Replaces the master key. Both keys work until the end, so it is safe to interrupt."""

import secrets
import time

from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_wrap
from django.conf import settings
from django.db import connection, transaction

from ingest.errors import InputError
from ingest.progress import Progress
from repository.audit.services import Action, record
from repository.operations.row_batches import batches
from repository.vault import master_key
from repository.vault.keys import Damaged, flush_destroyed_keys
from repository.vault.models import Key

_OLDER_TRANSACTIONS = """
    SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND xact_start < %s
    AND backend_type = 'client backend' AND pid <> pg_backend_pid()
"""


def rotate_key_file(progress: Progress) -> int:
    """Add a new key to the key file, rewrap, and drop the old. No process may be using the file."""
    installation = settings.INSTALLATION
    if len(keys := master_key.master_keys()) == 1:
        installation.write_master_keys(secrets.token_bytes(32), *keys, replace=True)
        master_key.reload_keys()
    count = rewrap(progress)
    installation.write_master_keys(master_key.master_keys()[0], replace=True)
    master_key.reload_keys()
    return count


def rewrap(progress: Progress) -> int:
    """Wrap everything under the first master key, and return how many keys changed."""
    new, *older = master_key.master_keys()
    if not older:
        raise InputError(
            f"{settings.INSTALLATION.master_key_source} holds one key. Put a new one before it, "
            "restart every web server and worker with both, and run this again."
        )
    with transaction.atomic():
        ring = master_key.ensure_ring()
        if ring.current != master_key.key_id(new):
            record(None, Action.KEY_ROTATED)
        plain = {k: master_key.unwrap(bytes.fromhex(v))[0] for k, v in ring.wrapped_secrets.items()}
        ring.wrapped_secrets = {k: aes_key_wrap(new, secret).hex() for k, secret in plain.items()}
        ring.current = master_key.key_id(new)
        ring.save()
    _wait_for_older_transactions()
    total = _rewrap_roots(new, progress)
    flush_destroyed_keys()
    return total


def _wait_for_older_transactions() -> None:
    """Wait for older transactions, which may have wrapped new keys under the old master key."""
    # SQLite has only one writer at a time, so there are none to wait for.
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            cursor.execute("SELECT clock_timestamp()")
            switched_at = cursor.fetchone()
            while cursor.execute(_OLDER_TRANSACTIONS, switched_at).fetchone():
                time.sleep(0.2)


def _rewrap_roots(new: bytes, progress: Progress) -> int:
    roots = Key.objects.filter(parent=None)
    changed, seen, count = 0, 0, roots.count()
    for batch in batches(roots):
        with transaction.atomic():
            for key in batch:
                try:
                    secret, wrapping = master_key.unwrap(bytes(key.wrapped))
                except InvalidUnwrap:
                    raise Damaged(f"key {key.pk}") from None
                if wrapping != new:  # update(), so that a key destroyed meanwhile is not revived
                    changed += roots.filter(pk=key.pk).update(wrapped=aes_key_wrap(new, secret))
        progress("Keys", seen := seen + len(batch), count)
    return changed
