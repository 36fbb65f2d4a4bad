"""The job that prepares a checkout: it redacts, renames and stores each episode for download."""

import json
import logging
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
from ingest.exports import bids
from ingest.exports.csv_files import csv_files
from ingest.exports.delimited_text import ExportFile
from ingest.hdf5 import recording_chunks
from ingest.recording import Recording
from ingest.stream_kinds import MOTION_KINDS
from policies.release import Release, describe_forms, effective_level
from repository.checkouts import metadata_files
from repository.checkouts.models import Checkout, Format, Item, ReleasedFile
from repository.checkouts.viewer_tiles import tile_files
from repository.jobs.models import State
from repository.studies.recordings import open_redacted
from repository.vault import objects
from repository.vault.keys import seal, unseal
from repository.vault.models import Key

logger = logging.getLogger(__name__)


def prepare_checkout(checkout_id: str) -> None:
    """Prepare a checkout's files. Stop if it ends meanwhile, as it does on a withdrawal."""
    pending = Checkout.objects.filter(pk=checkout_id, state=State.PENDING)
    if not (checkout := pending.select_related("key").first()) or checkout.key is None:
        return
    by_study = checkout.portions
    items = checkout.items.select_related(
        "episode__recording", "episode__participant__key", "episode__participant__study"
    )
    for item in items.filter(sealed_outline=None):
        if not pending.exists():
            return
        _prepare_item(checkout, item, by_study[item.episode.participant.study.slug]["policy"])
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


def _prepare_item(checkout: Checkout, item: Item, policy: Mapping[str, Any]) -> None:
    key, release = item.episode.participant.key, item.release
    with open_redacted(item.episode, release) as recording:
        if not recording.signals:
            item.delete()
            return
        stored = _store(checkout, key, _files(checkout, item, recording, release, policy))
        outline = {
            "participant": item.pseudonym,
            "episode": item.name,
            "files": [file.name for file in stored],
            "signals": [*recording.named_streams(), *(each.name for each in recording.series)],
            "transforms": describe_forms(release),
            "has_motion": any(stream.kind in MOTION_KINDS for stream in recording.streams),
        }
    with transaction.atomic():
        unprepared = Item.objects.filter(pk=item.pk, sealed_outline=None)
        if unprepared.update(sealed_outline=seal(key, "outline", outline)):
            _keep(checkout, stored, item)


def _files(
    checkout: Checkout, item: Item, recording: Recording, release: Release, policy: object
) -> Iterable[ExportFile]:
    study = item.episode.participant.study
    stem = f"{study.slug}_{item.pseudonym}_{item.name}"
    if checkout.format == Format.VIEW:
        return _viewer_files(recording)
    if checkout.format == Format.CSV:
        return csv_files(recording, stem)
    if checkout.format == Format.BIDS:
        session = bids.BidsSession(item.pseudonym, item.name, study.device, study.placement)
        return bids.episode_files(recording, session)
    attributes = {
        "study": study.slug,
        "title": study.title,
        "authors": "; ".join(study.authors),
        "license": study.license,
        "simulated": json.dumps(study.simulated),
        "participant": item.pseudonym,
        "levels": json.dumps({f.name: str(effective_level(f)) for f in release.forms.values()}),
        "transforms": json.dumps(describe_forms(release)),
        "policy": json.dumps(policy),
    }
    return [ExportFile(f"{stem}.h5", recording_chunks(replace(recording, attributes=attributes)))]


def _metadata_files(
    checkout: Checkout, items: QuerySet[Item], by_study: Mapping[str, Any]
) -> Iterator[ExportFile]:
    outlines = defaultdict(list)
    subjects = {}
    for item in items.order_by("pseudonym", "name"):
        participant = item.episode.participant
        outline = unseal(participant.key, "outline", item.sealed_outline or b"")
        if outline.pop("has_motion"):
            subjects[item.pseudonym] = participant.study.slug
        outlines[participant.study.slug].append(outline)
    studies = list(checkout.studies.order_by("slug"))
    for study in studies:
        yield from metadata_files.study_files(study, by_study[study.slug], outlines[study.slug])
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
