"""Add, change or remove one of the moderators' common labels. None of it releases a label."""

from dataclasses import asdict, replace

from django.db import transaction

from ingest.common_labels.additions import check_addition
from ingest.common_labels.vocabulary import Entry, built_in_vocabulary
from ingest.errors import quoted
from repository.accounts.models import User
from repository.accounts.services import check_moderator
from repository.audit.services import Action, record
from repository.catalogue.facets import reindex_stale_studies
from repository.errors import Conflict, NotFound
from repository.jobs.services import JobKind, enqueue
from repository.queries.measure_cache import queue_missing_caches
from repository.studies.models import AddedLabel
from repository.studies.vocabulary import server_vocabulary


@transaction.atomic
def write_label(user: User, entry: Entry) -> Entry:
    """Add a label or replace an added one. For a built-in label, set its further synonyms."""
    check_moderator(user)
    _lock_vocabulary()
    vocabulary = server_vocabulary()
    entry = replace(entry, parent=vocabulary.find(entry.parent) or entry.parent)
    check_addition(entry, vocabulary)
    fields = asdict(entry) | {"author": user.username}
    AddedLabel.objects.update_or_create(name=entry.name, defaults=fields)
    record(user, Action.LABEL_WRITTEN, **asdict(entry))
    enqueue(JobKind.APPLY_VOCABULARY, "")
    return server_vocabulary().entries[entry.name]


@transaction.atomic
def remove_label(user: User, name: str) -> None:
    """Remove an addition. Labels that contributors mapped to it then have no common label."""
    check_moderator(user)
    _lock_vocabulary()
    if not (added := AddedLabel.objects.filter(name=name).first()):
        raise NotFound(f"Moderators have added nothing under the name {quoted(name)}.")
    child = AddedLabel.objects.filter(parent=name).first()
    if child and not built_in_vocabulary().find(name):
        raise Conflict(f"{child.name} is a kind of {name}. Give it another parent first.")
    added.delete()
    record(user, Action.LABEL_REMOVED, name=name)
    enqueue(JobKind.APPLY_VOCABULARY, "")


def apply_vocabulary(_: str) -> None:
    """Bring the catalogue and the queries' caches up to date, in a worker."""
    reindex_stale_studies()
    queue_missing_caches()


def _lock_vocabulary() -> None:
    """Let one moderator write at a time, or two valid changes could together make a cycle."""
    moderators = User.objects.filter(is_moderator=True).order_by("pk")
    list(moderators.select_for_update(no_key=True).values_list("pk")[:1])
