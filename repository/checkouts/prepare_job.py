"""The job that prepares a checkout: it redacts, renames and stores each episode for download."""

import json
import logging
import math
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

from django.conf import settings
from django.db import transaction
from django.db.models import QuerySet

from analytics.sandbox.pipeline_job import find_events
from analytics.sandbox.runner import ChildFailed
from ingest.encrypted_temp_files import ScratchSpace
from ingest.exports import bids
from ingest.exports.csv_files import csv_files
from ingest.exports.delimited_text import ExportFile
from ingest.exports.episode_index import index_row
from ingest.exports.parquet_files import SampleColumns, parquet_files, sample_columns
from ingest.exports.signal_layout import SignalLayout, layouts_of, named_signals
from ingest.hdf5 import recording_chunks
from ingest.recording import Recording
from ingest.stream_kinds import MOTION_KINDS
from policies.release import Release, describe_forms, effective_level
from repository.checkouts import metadata_files
from repository.checkouts.models import Checkout, Format, Item, ReleasedFile
from repository.checkouts.readme import ReleasedStudy
from repository.checkouts.viewer_tiles import tile_files
from repository.jobs.models import State
from repository.studies.recordings import open_redacted
from repository.vault import objects
from repository.vault.keys import seal, unseal
from repository.vault.models import Key, VaultObject

logger = logging.getLogger(__name__)

_MAX_LOADED_VALUES = 1 << 22


def prepare_checkout(checkout_id: str) -> None:
    """Prepare a checkout's files. Stop if it ends meanwhile, as it does on a withdrawal."""
    pending = Checkout.objects.filter(pk=checkout_id, state=State.PENDING)
    if not (checkout := pending.select_related("key").first()) or checkout.key is None:
        return
    by_study = checkout.portions
    items = checkout.items.select_related(
        "episode__recording", "episode__participant__key", "episode__participant__study"
    )
    if checkout.format != Format.VIEW:
        _discard_unindexed(items)
    columns = _parquet_columns(items, pending) if checkout.format == Format.PARQUET else {}
    for item in items.filter(sealed_outline=None):
        if not pending.exists():
            return
        _prepare_item(checkout, item, by_study[item.episode.participant.study.slug], columns)
    if not pending.exists():
        return
    if checkout.format == Format.VIEW:
        pending.update(state=State.DONE)
        return
    stored = _store(checkout, checkout.key, _metadata_files(checkout, items, by_study))
    sums = chain(checkout.files.values_list("name", "sha256"), ((f.name, f.sha256) for f in stored))
    stored += _store(checkout, checkout.key, [metadata_files.checksums(sums)])
    with transaction.atomic():
        if pending.update(state=State.DONE):
            _keep(checkout, stored)


def give_up(checkout_id: str) -> None:
    Checkout.objects.filter(pk=checkout_id, state=State.PENDING).update(state=State.FAILED)


def _discard_unindexed(items: QuerySet[Item]) -> None:
    """Undo what an earlier release prepared without a row for the index. None of it was sent."""
    for item in items.exclude(sealed_outline=None):
        if "index" not in _outline(item):
            with transaction.atomic():
                same = Item.objects.filter(pk=item.pk, sealed_outline=item.sealed_outline)
                if same.update(sealed_outline=None):
                    objects.discard(VaultObject.objects.filter(pk__in=item.files.values("content")))
                    item.files.all().delete()


def _parquet_columns(items: QuerySet[Item], pending: QuerySet[Checkout]) -> SampleColumns:
    """Find the columns of all the episodes, since each table has them all."""
    layouts: list[SignalLayout] = []
    for item in items.order_by("pseudonym", "name"):
        if item.sealed_outline is not None:
            layouts += map(SignalLayout.from_json, _outline(item)["layout"])
        elif pending.exists():
            with open_redacted(item.episode, item.release) as recording:
                layouts += layouts_of(recording)
    return sample_columns(layouts)


def _prepare_item(
    checkout: Checkout, item: Item, details: Mapping[str, Any], columns: SampleColumns
) -> None:
    key, release = item.episode.participant.key, item.release
    with open_redacted(item.episode, release) as recording:
        if not recording.signals:
            item.delete()
            return
        if checkout.format == Format.VIEW:
            stored, described = _store(checkout, key, _viewer_files(recording)), {}
        else:
            # The index reads the samples again, and lowering their rate twice would be slow.
            if sum(math.prod(s.samples.shape) for s in recording.signals) <= _MAX_LOADED_VALUES:
                recording = recording.loaded()
            attributes = {**recording.attributes, **_attributes(item, release, details)}
            recording = replace(recording, attributes=attributes)
            stored = _store(checkout, key, _files(checkout, item, recording, columns))
            described = _description(checkout, recording, [file.name for file in stored])
        outline = {
            "participant": item.pseudonym,
            "episode": item.name,
            "files": [file.name for file in stored],
            "signals": list(named_signals(recording)),
            "transforms": describe_forms(release),
            "has_motion": any(stream.kind in MOTION_KINDS for stream in recording.streams),
            **described,
        }
    with transaction.atomic():
        unprepared = Item.objects.filter(pk=item.pk, sealed_outline=None)
        if unprepared.update(sealed_outline=seal(key, "outline", outline)):
            _keep(checkout, stored, item)


def _attributes(item: Item, release: Release, details: Mapping[str, Any]) -> dict[str, str]:
    study = item.episode.participant.study
    return {
        "study": study.slug,
        "title": study.title,
        "authors": "; ".join(study.authors),
        "license": study.license,
        "simulated": json.dumps(study.simulated),
        "device": study.device,
        "placement": study.placement,
        "environment": study.environment,
        "participant": item.pseudonym,
        "person": details.get("people", {}).get(item.pseudonym, item.pseudonym),
        "episode": item.name,
        "levels": json.dumps({f.name: str(effective_level(f)) for f in release.forms.values()}),
        "transforms": json.dumps(describe_forms(release)),
        "policy": json.dumps(details["policy"]),
    }


def _files(
    checkout: Checkout, item: Item, recording: Recording, columns: SampleColumns
) -> Iterator[ExportFile]:
    study = item.episode.participant.study
    stem = f"{study.slug}_{item.pseudonym}_{item.name}"
    if checkout.format == Format.CSV:
        yield from csv_files(recording, stem)
    elif checkout.format == Format.BIDS:
        session = bids.BidsSession(item.pseudonym, item.name, study.device, study.placement)
        yield from bids.episode_files(recording, session)
    elif checkout.format == Format.PARQUET:
        with ScratchSpace(tempfile.TemporaryFile(dir=settings.INSTALLATION.scratch)) as scratch:
            yield from parquet_files(recording, stem, columns, scratch)
    else:
        yield ExportFile(f"{stem}.h5", recording_chunks(recording))


def _description(checkout: Checkout, released: Recording, files: list[str]) -> dict[str, Any]:
    """Describe an episode for the index, the README and whoever reads its files back."""
    described = {
        "index": index_row(released, files),
        "layout": [layout.to_json() for layout in layouts_of(released)],
        "labels": {span.label: span.common for span in released.spans},
    }
    if checkout.format != Format.HDF5:  # which has them in the file
        described["attributes"] = dict(released.attributes)
    return described


def _outline(item: Item) -> dict[str, Any]:
    return dict(unseal(item.episode.participant.key, "outline", item.sealed_outline or b""))


def _metadata_files(
    checkout: Checkout, items: QuerySet[Item], by_study: Mapping[str, Any]
) -> Iterator[ExportFile]:
    outlines = defaultdict(list)
    subjects = {}
    for item in items.order_by("pseudonym", "name"):
        slug, outline = item.episode.participant.study.slug, _outline(item)
        if outline.pop("has_motion"):
            subjects[item.pseudonym] = slug
        outlines[slug].append(outline)
    studies = list(checkout.studies.order_by("slug"))
    parts = [ReleasedStudy(study, by_study[study.slug], outlines[study.slug]) for study in studies]
    for part in parts:
        yield from metadata_files.study_files(part.study, part.details, part.episodes)
    owns_all = all(study.is_owned_by(checkout.user) for study in studies)
    yield from metadata_files.overview_files(parts, Format(checkout.format), owns_all=owns_all)
    if checkout.format == Format.BIDS:
        yield from metadata_files.bids_files(studies, by_study, subjects)


def _store(checkout: Checkout, key: Key, files: Iterable[ExportFile]) -> list[ReleasedFile]:
    stored = []
    for file in files:
        content = objects.store(key, hashed := objects.HashingStream(file.chunks))
        measured = {"size": hashed.size, "sha256": hashed.hash.hexdigest()}
        stored.append(ReleasedFile(checkout=checkout, name=file.name, content=content, **measured))
    return stored


def _keep(checkout: Checkout, files: Iterable[ReleasedFile], item: Item | None = None) -> None:
    for file in files:
        file.item = item
        file.save()
        if file.content:
            objects.keep(file.content, until=checkout.expires_at)


def _viewer_files(released: Recording) -> Iterator[ExportFile]:
    events = {}
    if released.streams:
        unlabelled = recording_chunks(replace(released, spans=()))
        try:
            events = find_events(unlabelled, settings.INSTALLATION.scratch)
        except ChildFailed as failure:  # the signals are still worth seeing
            logger.warning("The pipelines %s for a view.", failure)
    return tile_files(released, events)
