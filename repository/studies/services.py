"""Finding, creating, editing and deleting studies."""

import secrets
from collections.abc import Mapping, Sequence

from django.db import transaction
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone
from django.utils.text import slugify

from ingest.errors import InputError, quoted
from ingest.study.label_table import unknown_targets
from ingest.study.manifest import decode_manifest, parse_manifest
from repository.accounts.models import User
from repository.accounts.services import Requester, check_member
from repository.audit.models import Event
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound, Refused
from repository.studies.models import MICRO, Study
from repository.studies.vocabulary import server_vocabulary
from repository.vault.keys import create_key, keyed_hash, seal
from repository.vault.models import Key

MAX_STUDIES = 100  # in one checkout or query


LISTED = Q(published_at__isnull=False, taken_down_at=None)


def owned_studies(user: Requester) -> QuerySet[Study]:
    if not isinstance(user, User):
        return Study.objects.none()
    return Study.objects.filter(Q(owner=user) | Q(pk__in=user.co_owned.values("pk")))


def visible_studies(user: Requester) -> QuerySet[Study]:
    """Return every listed version of every study, and all the user's own."""
    own = Q(pk__in=owned_studies(user).values("pk"))
    return Study.objects.filter(LISTED | own).order_by("-created_at")


def newest_versions() -> QuerySet[Study]:
    """Return each study's newest listed version. An embargoed one hides no earlier version."""
    released = Q(embargo_until=None) | Q(embargo_until__lte=timezone.now().date())
    later = Study.objects.filter(
        LISTED, released, series=OuterRef("series"), version__gt=OuterRef("version")
    )
    return Study.objects.filter(LISTED, ~Exists(later)).order_by("-published_at", "-pk")


def versions_of(study: Study) -> QuerySet[Study]:
    """Return all versions of the study, newest first, including itself and drafts."""
    return Study.objects.filter(series=study.series).order_by("-version")


def published_versions(study: Study) -> QuerySet[Study]:
    return versions_of(study).filter(published_at__isnull=False)


def studies_by_origin(user: User, origin: str) -> QuerySet[Study]:
    """Return the user's studies that were uploaded from `origin`."""
    return owned_studies(user).filter(origin=keyed_hash(origin)).order_by("-created_at")


def find_study(user: Requester, slug: str) -> Study:
    if study := visible_studies(user).select_related("key").filter(slug=slug).first():
        return study
    raise NotFound(f"There is no study {quoted(slug)}. It may be misspelt, or taken down.")


def find_published(slug: str) -> Study:
    """Find a published study for a moderator, even one that was taken down."""
    if study := Study.objects.filter(slug=slug, published_at__isnull=False).first():
        return study
    raise NotFound(f"There is no published study {quoted(slug)}.")


def find_studies(user: Requester, slugs: Sequence[str]) -> list[Study]:
    """Find the named studies, ignoring duplicate slugs."""
    if not 0 < len(set(slugs)) <= MAX_STUDIES:
        raise InputError(f"Name from 1 to {MAX_STUDIES} studies.")
    return [find_study(user, slug) for slug in sorted(set(slugs))]


def own_study(user: User, slug: str) -> Study:
    study = find_study(user, slug)
    if not study.is_owned_by(user):
        raise Refused("Only the study's contributor may do this.")
    return study


def check_first_owner(user: User, study: Study, what: str) -> None:
    if study.owner_id != user.pk:
        raise Refused(f"Only {study.owner.username}, who made the study, may {what}.")


def lock_study(study: Study) -> Study:
    """Reload the study, and lock it for this transaction."""
    if locked := Study.objects.select_for_update(no_key=True).filter(pk=study.pk).first():
        return locked
    raise NotFound("The study has been deleted.")


def lock_versions(study: Study) -> Study:
    """Lock a study's people and the terms that its versions share, and return it reloaded.

    People are shared only between one contributor's studies, so that account is their lock. The
    order is the same everywhere: a draft, then the account, then published studies by id.
    """
    if not study.published_at:
        lock_study(study)
    lock_contributors([study])
    lock_studies(published_versions(study))
    return lock_study(study)


def lock_contributors(studies: Sequence[Study]) -> None:
    owners = User.objects.filter(pk__in=[study.owner_id for study in studies]).order_by("pk")
    list(owners.select_for_update(no_key=True).values_list("pk"))


def lock_studies(studies: QuerySet[Study]) -> list[Study]:
    chosen = Study.objects.filter(pk__in=studies.values("pk")).order_by("pk")
    return list(chosen.select_for_update(no_key=True))


def lock_draft(study: Study) -> Study:
    """Lock the study like `lock_study`, but refuse if it is published or being processed."""
    locked = lock_study(study)
    if locked.published_at:
        raise Conflict("A published study does not change. Make a new version of it.")
    if locked.is_processing:
        raise Conflict("The study's files are being read. Try again when that has finished.")
    return locked


@transaction.atomic
def create_study(user: User, manifest_text: str, origin: str = "", by: User | None = None) -> Study:
    """Create a draft owned by `user`. `by` is the co-owner, if one is starting a new version."""
    check_member(user)
    study = Study(owner=user, key=create_key(), origin=origin and keyed_hash(origin))
    _apply_manifest(study, manifest_text)
    if by is None:  # a new version copies study.toml, even if a label has since been removed
        _check_common_labels(study.manifest.labels)
    study.slug = f"{slugify(study.title)[:48].strip('-_') or 'study'}-{secrets.token_hex(4)}"
    study.save()
    study.family = study.series = study.pk
    study.save(update_fields=["family", "series"])
    record(by or user, Action.STUDY_CREATED, study.slug)
    return study


@transaction.atomic
def replace_manifest(user: User, slug: str, manifest_text: str) -> Study:
    study = lock_draft(own_study(user, slug))
    pool, earlier = study.pool, study.manifest.labels
    _apply_manifest(study, manifest_text)
    _check_common_labels({k: v for k, v in study.manifest.labels.items() if earlier.get(k) != v})
    if study.pool != pool:
        check_first_owner(user, study, "name its pool")
    study.stage, study.edited_on_site = Study.Stage.CHANGED, False
    study.save()
    record(user, Action.MANIFEST_CHANGED, study.slug)
    return study


@transaction.atomic
def delete_draft(user: User, slug: str) -> None:
    """Delete a draft and its keys. The next sweep deletes its now unreadable objects."""
    study = lock_draft(own_study(user, slug))
    keys = [study.key_id, *study.participants.values_list("key", flat=True)]
    study.delete()
    Key.objects.filter(pk__in=keys).delete()
    record(user, Action.STUDY_DELETED, slug)


def audit_trail(user: User, slug: str) -> QuerySet[Event]:
    return Event.objects.filter(study=own_study(user, slug).slug).order_by("-pk")


def _check_common_labels(table: Mapping[str, str]) -> None:
    if table and (problems := list(unknown_targets(table, server_vocabulary()))):
        raise InputError(*problems)


def _apply_manifest(study: Study, text: str) -> None:
    text = decode_manifest(text.encode())
    manifest = parse_manifest(text)
    for name in ("title", "description", "methods", "license", "device", "placement", "simulated"):
        setattr(study, name, getattr(manifest, name))
    study.authors = list(manifest.authors)
    study.environment, study.consent = manifest.environment.value, manifest.consent.value
    # Budget and pool can also be set directly, so override them only if the manifest's changed.
    earlier = study.manifest if study.sealed_manifest else None
    if not earlier or earlier.epsilon != manifest.epsilon:
        study.budget_micro = int(manifest.epsilon * MICRO)
    if not earlier or earlier.pool != manifest.pool:
        study.pool = manifest.pool.casefold()
    study.sealed_manifest = seal(study.key, "manifest", text)
