"""Gathers a study's measures and attributes ahead of any query.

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
from repository.studies.services import lock_study
from repository.vault.keys import create_key, seal, unseal
from repository.vault.models import Key

PEOPLE = "participants"  # the sheet of attributes and labels

Rows = Mapping[str, Any]  # by participant id


def read_cache(study: Study, name: str) -> Rows | None:
    """None if it is not ready."""
    ready = study.sheets.select_related("key").filter(name=name, usable_at__lte=timezone.now())
    if (sheet := ready.first()) is None or sheet.sealed_rows is None:
        return None
    return dict(unseal(sheet.key, "sheet", sheet.sealed_rows))


def queue_cache_build(study: Study) -> None:
    if not _wanted(study).keys() <= set(
        study.sheets.exclude(usable_at=None).values_list("name", flat=True)
    ):
        enqueue_once(JobKind.MAKE_SHEETS, study.pk)


def queue_missing_caches() -> None:
    """After an upgrade, which may have brought a new pipeline or version."""
    for study in Study.objects.filter(published_at__isnull=False):
        queue_cache_build(study)


def invalidate_cache(study: Study) -> None:
    Key.objects.filter(pk__in=list(study.sheets.values_list("key", flat=True))).delete()
    enqueue(JobKind.MAKE_SHEETS, study.pk)


def build_cache(study_id: str) -> None:
    """Each participant is measured by a job of their own, which any worker may take."""
    if not (study := Study.objects.filter(pk=study_id, published_at__isnull=False).first()):
        return
    wanted = _wanted(study)
    with transaction.atomic():
        for name in wanted.keys() - set(lock_study(study).sheets.values_list("name", flat=True)):
            study.sheets.create(name=name, key=create_key())
    unmade = study.sheets.filter(name__in=wanted, usable_at=None)
    # The sheets first: a withdrawal after this destroys them, and one before it is not in the rows.
    sheets = list(unmade.select_related("key"))
    everyone = list(study.participants.select_related("key").order_by("pk"))
    for sheet in sheets:
        pipeline = wanted[sheet.name]
        rows = dict(_measures(study, everyone, pipeline) if pipeline else _people(everyone))
        if len(rows) == len(everyone):
            sealed = seal(sheet.key, "sheet", rows)
            unmade.filter(pk=sheet.pk, key=sheet.key).update(
                sealed_rows=sealed, usable_at=_rounded_up(sheet.created_at)
            )
    if unmade.exists():
        raise RetryLater


def _rounded_up(began_at: datetime) -> datetime:
    """More data takes longer to measure, so that shows only to the next power of two seconds."""
    took_s = max(1.0, (timezone.now() - began_at).total_seconds())
    return began_at + timedelta(seconds=2 ** math.ceil(math.log2(took_s)))


def _wanted(study: Study) -> dict[str, Pipeline | None]:
    fitting = {cache_name(p, study): p for p in PIPELINES.values() if p.kinds_read(study.sensors)}
    return {PEOPLE: None, **fitting}


def _measures(
    study: Study, everyone: list[Participant], pipeline: Pipeline
) -> Iterator[tuple[str, Any]]:
    """Nothing until everyone is measured."""
    stored = StoredMeasures.objects.filter(
        participant__study=study, inputs=cache_name(pipeline, study)
    )
    sealed = dict(stored.values_list("participant", "sealed_values"))
    if waiting := [each for each in everyone if each.pk not in sealed]:
        with transaction.atomic():
            for participant in waiting:
                queue_measure_job(participant, pipeline, None)
        return
    for each in everyone:
        yield each.pk.hex, unseal(each.key, "measures", sealed[each.pk])


def _people(everyone: list[Participant]) -> Iterator[tuple[str, Any]]:
    for each in everyone:
        summaries = filter(None, (episode.summary for episode in each.episodes.all()))
        labels = sorted({label for summary in summaries for label in summary.labels})
        attributes = {title.strip().casefold(): text for title, text in each.attributes.items()}
        yield each.pk.hex, {"attributes": attributes, "labels": labels}
