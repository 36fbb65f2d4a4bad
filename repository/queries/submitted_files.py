"""Keeps the models and data files that analysts send with their code, by their SHA-256."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from datetime import timedelta

from django.db import transaction
from django.utils import timezone

from analytics.scoring.model_facts import ModelFacts, check_model
from ingest.byte_sizes import format_size
from ingest.errors import InputError, LimitExceeded
from repository.accounts.models import User
from repository.queries.models import SubmittedFile
from repository.queries.sandbox_check import check_can_run_scripts
from repository.vault import objects
from repository.vault.keys import Damaged, create_key
from repository.vault.models import VaultObject

MAX_BYTES = 64_000_000  # for a model, and for all of a script's data files together
MAX_FILES = 10  # for one script
FILES_KEPT = 30  # for one analyst
LIFETIME = timedelta(days=30)


def store_file(
    user: User, chunks: Iterable[bytes], stated_size: int | None = None
) -> SubmittedFile:
    """Encrypt and keep a file. Sending the same again renews it."""
    check_can_run_scripts()
    check_size(stated_size or 0)
    earlier = user.submitted_files.select_related("key").first()
    with transaction.atomic():
        key = earlier.key if earlier else create_key()
    content = objects.store(key, hashed := objects.HashingStream(_within_limit(chunks)))
    if not hashed.size:
        raise InputError("The file is empty. Save it again.")
    with transaction.atomic():
        objects.keep(content, timezone.now() + LIFETIME)
        stored = user.submitted_files.create(
            digest=hashed.hash.hexdigest(), size=hashed.size, key=key, content=content
        )
        others = list(user.submitted_files.exclude(pk=stored.pk).order_by("-pk"))
        copies = [each for each in others if each.digest == stored.digest]
        if facts := next((each.facts for each in copies if each.facts), None):
            stored.facts = facts
            stored.save(update_fields=["facts"])
        dropped = {each.pk for each in (*copies, *others[FILES_KEPT - 1 :])}
        old = SubmittedFile.objects.filter(pk__in=dropped)
        objects.discard(
            VaultObject.objects.filter(pk__in=list(old.values_list("content", flat=True)))
        )
        old.delete()
    return stored


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitExceeded(
            f"A model, or a script's data files together, may have up to {format_size(MAX_BYTES)}. "
            "Make it smaller."
        )


def own_file(user: User, digest: str) -> SubmittedFile:
    own = user.submitted_files.select_related("key", "content")
    if digest.isalnum() and (found := own.filter(digest=digest).last()):
        return found
    raise InputError("The server does not have that file of yours, or no longer. Send it again.")


def model_facts(file: SubmittedFile) -> ModelFacts:
    if file.facts is None:
        check_can_run_scripts()
        try:
            file.facts = asdict(check_model(objects.read(file.content, file.key)))
        except Damaged:
            raise InputError("The server no longer has that model. Send it again.") from None
        SubmittedFile.objects.filter(pk=file.pk).update(facts=file.facts)
    return ModelFacts(**file.facts)


def read_files(digests: Mapping[str, str]) -> dict[str, bytes] | None:
    """Read files by name, or return None if one has expired or was lost in a restore."""
    contents = {}
    for name, digest in digests.items():
        kept = SubmittedFile.objects.filter(digest=digest).select_related("key", "content")
        if not (file := kept.order_by("pk").last()):
            return None
        try:
            contents[name] = b"".join(objects.read(file.content, file.key))
        except Damaged:
            return None
    return contents


def _within_limit(chunks: Iterable[bytes]) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        check_size(size := size + len(chunk))
        yield chunk
