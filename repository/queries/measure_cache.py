"""Caches a study's measures and attributes ahead of any query.

A query then does the same small amount of work whatever the recordings hold.
"""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any

from django.db import transaction
from django.utils import timezone

from analytics.pipelines.interface import Pipeline
from analytics.pipelines.registry import PIPELINES
from repository.jobs.services import JobKind, RetryLater, enqueue, enqueue_once
from repository.queries.measure_job import cache_name, queue_measure_job
from repository.queries.models import StoredMeasures
from repository.studies.models import Participant, Study
from repository.studies.recordings import readable
from repository.studies.services import lock_study
from repository.vault.keys import create_key, seal, unseal
from repository.vault.models import Key

PARTICIPANTS_CACHE = "participants"  # the name of the cache of attributes and labels

Rows = Mapping[str, Any]  # by participant id


def read_cache(study: Study, name: str) -> Rows | None:
    """Return a cache's rows, or None if it is not ready."""
    ready = study.sheets.select_related("key").filter(name=name, usable_at__lte=timezone.now())
    if (cache := ready.first()) is None or cache.sealed_rows is None:
        return None
    return dict(unseal(cache.key, "sheet", cache.sealed_rows))


def queue_cache_build(study: Study) -> None:
    if not _needed_caches(study).keys() <= set(
        study.sheets.exclude(usable_at=None).values_list("name", flat=True)
    ):
        enqueue_once(JobKind.MAKE_SHEETS, study.pk)


def queue_missing_caches() -> None:
    """Queue the caches that studies lack, as after an upgrade that adds or changes a pipeline."""
    for study in Study.objects.filter(published_at__isnull=False):
        queue_cache_build(study)


def invalidate_cache(study: Study) -> None:
    """Destroy the study's caches by deleting their keys, and queue a rebuild."""
    Key.objects.filter(pk__in=list(study.sheets.values_list("key", flat=True))).delete()
    enqueue(JobKind.MAKE_SHEETS, study.pk)


def build_cache(study_id: str) -> None:
    """Build a study's missing caches. Each participant is measured in a job of their own."""
    if not (study := Study.objects.filter(pk=study_id, published_at__isnull=False).first()):
        return
    needed = _needed_caches(study)
    with transaction.atomic():
        for name in needed.keys() - set(lock_study(study).sheets.values_list("name", flat=True)):
            study.sheets.create(name=name, key=create_key())
    unbuilt = study.sheets.filter(name__in=needed, usable_at=None)
    # Caches first: a later withdrawal destroys them, and an earlier one is not in the rows.
    caches = list(unbuilt.select_related("key"))
    participants = list(study.participants.select_related("key").order_by("pk"))
    for cache in caches:
        pipeline = needed[cache.name]
        rows = dict(_measures(study, participants, pipeline) if pipeline else _people(participants))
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


def _needed_caches(study: Study) -> dict[str, Pipeline | None]:
    fitting = {cache_name(p, study): p for p in PIPELINES.values() if p.kinds_read(study.sensors)}
    return {PARTICIPANTS_CACHE: None, **fitting}


def _measures(
    study: Study, participants: list[Participant], pipeline: Pipeline
) -> Iterator[tuple[str, Any]]:
    """Yield everyone's measures. If any are missing, queue their jobs and yield nothing."""
    stored = StoredMeasures.objects.filter(
        participant__study=study, inputs=cache_name(pipeline, study)
    )
    sealed = dict(stored.values_list("participant", "sealed_values"))
    if waiting := [each for each in participants if each.pk not in sealed]:
        with transaction.atomic():
            for participant in waiting:
                queue_measure_job(participant, pipeline, None)
        return
    for each in participants:
        yield each.pk.hex, unseal(each.key, "measures", sealed[each.pk])


def _people(participants: list[Participant]) -> Iterator[tuple[str, Any]]:
    for each in participants:
        summaries = filter(None, (episode.summary for episode in readable(each.episodes.all())))
        labels = sorted({label for summary in summaries for label in summary.labels})
        attributes = {title.strip().casefold(): text for title, text in each.attributes.items()}
        yield each.pk.hex, {"attributes": attributes, "labels": labels}
