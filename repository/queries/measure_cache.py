"""Caches a study's measures and attributes ahead of any query.

A query then does the same small amount of work whatever the recordings hold.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from django.db import transaction
from django.utils import timezone

from analytics.pipelines.interface import Pipeline
from analytics.pipelines.registry import PIPELINES
from repository.access.policy import Policy
from repository.jobs.services import JobKind, RetryLater, enqueue, enqueue_once
from repository.queries.label_filter import Groups, group_labels
from repository.queries.measure_job import (
    ByLabel,
    cache_name,
    has_groups,
    labels_of,
    measures_key,
    queue_measure_job,
)
from repository.queries.models import StoredMeasures
from repository.studies.models import Participant, Study
from repository.studies.services import lock_study
from repository.vault.keys import Damaged, create_key, seal, unseal
from repository.vault.models import Key

PARTICIPANTS_CACHE = "participants"  # the name of the cache of attributes and labels
_BY_COMMON_LABEL = " #"  # joins a cache's name and `Policy.label_version`

Rows = Mapping[str, Any]  # by participant id


def by_common_label(name: str, policy: Policy) -> str:
    """Name the cache that has the same as cache `name`, by common label under today's mapping."""
    return f"{name}{_BY_COMMON_LABEL}{policy.label_version()}"


def read_cache(study: Study, name: str) -> Rows | None:
    """Return a cache's rows, or None if it is not ready."""
    ready = study.sheets.select_related("key").filter(name=name, usable_at__lte=timezone.now())
    if (cache := ready.first()) is None or cache.sealed_rows is None:
        return None
    return dict(unseal(cache.key, "sheet", cache.sealed_rows))


def cached_labels(study: Study) -> set[str] | None:
    """Return all of a study's own labels, for its contributor alone. None if not yet cached."""
    if (people := read_cache(study, PARTICIPANTS_CACHE)) is None:
        return None
    return {label for each in people.values() for label in each["labels"]}


def queue_cache_build(study: Study) -> None:
    if not _needed_caches(Policy.of(study)).keys() <= set(
        study.sheets.exclude(usable_at=None).values_list("name", flat=True)
    ):
        enqueue_once(JobKind.MAKE_SHEETS, study.pk)


def queue_missing_caches() -> None:
    """Queue the caches that studies lack, as after an upgrade that adds or changes a pipeline."""
    for study in Study.objects.filter(published_at__isnull=False):
        with suppress(Damaged):  # `verify` reports it, and the other studies must still be served
            queue_cache_build(study)


def invalidate_cache(study: Study) -> None:
    """Destroy the study's caches by deleting their keys, and queue a rebuild."""
    Key.objects.filter(pk__in=list(study.sheets.values_list("key", flat=True))).delete()
    enqueue(JobKind.MAKE_SHEETS, study.pk)


def build_cache(study_id: str) -> None:
    """Build a study's missing caches. Each participant is measured in a job of their own."""
    if not (study := Study.objects.filter(pk=study_id, published_at__isnull=False).first()):
        return
    with transaction.atomic():
        needed = _needed_caches(policy := Policy.of(lock_study(study)))
        for name in needed.keys() - set(study.sheets.values_list("name", flat=True)):
            study.sheets.create(name=name, key=create_key())
        outdated = study.sheets.filter(name__contains=_BY_COMMON_LABEL).exclude(name__in=needed)
        Key.objects.filter(pk__in=list(outdated.values_list("key", flat=True))).delete()
    unbuilt = study.sheets.filter(name__in=needed, usable_at=None)
    # Caches first: a later withdrawal destroys them, and an earlier one is not in the rows.
    caches = list(unbuilt.select_related("key"))
    participants = list(study.participants.select_related("key").order_by("pk"))
    labels = functools.cache(labels_of)
    groups = functools.cache(lambda each: group_labels(policy, labels(each)))
    for cache in caches:
        grouped = groups if _BY_COMMON_LABEL in cache.name else None
        if pipeline := needed[cache.name]:
            rows = dict(_measures(study, participants, pipeline, grouped))
        else:
            rows = dict(_people(participants, grouped or labels))
        if len(rows) == len(participants):
            sealed = seal(cache.key, "sheet", rows)
            unbuilt.filter(pk=cache.pk, key=cache.key).update(
                sealed_rows=sealed, usable_at=_rounded_up(cache.created_at)
            )
    if unbuilt.exists():
        raise RetryLater


def _rounded_up(began_at: datetime) -> datetime:
    """Round the build time up to a power of two seconds, since it hints at the amount of data."""
    took_s = max(1.0, (timezone.now() - began_at).total_seconds())
    return began_at + timedelta(seconds=2 ** math.ceil(math.log2(took_s)))


def _needed_caches(policy: Policy) -> dict[str, Pipeline | None]:
    study, suffix = policy.study, by_common_label("", policy)
    fitting = {cache_name(p, study): p for p in PIPELINES.values() if p.kinds_read(study.sensors)}
    plain = {PARTICIPANTS_CACHE: None, **fitting}
    return plain | {name + suffix: pipeline for name, pipeline in plain.items()}


def _measures(
    study: Study,
    participants: list[Participant],
    pipeline: Pipeline,
    groups: Callable[[Participant], Groups] | None,
) -> Iterator[tuple[str, Any]]:
    """Yield everyone's measures. If any are missing, queue their jobs and yield nothing."""
    stored = StoredMeasures.objects.filter(
        participant__study=study, inputs=cache_name(pipeline, study)
    )
    sealed = dict(stored.values_list("participant", "sealed_values"))
    waiting = [each for each in participants if each.pk not in sealed]
    found = {} if waiting else {p: unseal(p.key, "measures", sealed[p.pk]) for p in participants}
    waiting += [each for each, own in found.items() if groups and not has_groups(own, groups(each))]
    if waiting:
        with transaction.atomic():
            for participant in waiting:
                queue_measure_job(participant, pipeline, None)
        return
    for each, own in found.items():
        yield each.pk.hex, _by_group(own, groups(each)) if groups else own


def _by_group(measures: ByLabel, groups: Groups) -> ByLabel:
    return {name: measures.get(measures_key(labels), {}) for name, labels in groups.items()}


def _people(
    participants: list[Participant], labels: Callable[[Participant], Iterable[str]]
) -> Iterator[tuple[str, Any]]:
    for each in participants:
        attributes = {title.strip().casefold(): text for title, text in each.attributes.items()}
        yield each.pk.hex, {"attributes": attributes, "labels": sorted(labels(each))}
