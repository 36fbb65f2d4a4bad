"""The worker's part of a checkout: each episode redacted, renamed and stored for download."""

import json
from dataclasses import replace

from django.db import transaction

from ingest.hdf5 import recording_chunks
from repository.checkouts.models import Checkout, ReleasedFile
from repository.jobs.models import State
from repository.jobs.services import Handler
from repository.studies.recordings import open_redacted
from repository.vault import objects


def prepare(checkout_id: str) -> None:
    pending = Checkout.objects.filter(pk=checkout_id, state=State.PENDING)
    if not (checkout := pending.first()):
        return
    files = checkout.files.filter(content=None).select_related(
        "episode__recording", "episode__participant__key", "episode__participant__study"
    )
    for file in files:
        _prepare_file(checkout, file)
    pending.update(state=State.DONE)


def give_up(checkout_id: str) -> None:
    Checkout.objects.filter(pk=checkout_id, state=State.PENDING).update(state=State.FAILED)


def _prepare_file(checkout: Checkout, file: ReleasedFile) -> None:
    participant = file.episode.participant
    study = participant.study
    attributes = {
        "study": study.slug,
        "title": study.title,
        "authors": "; ".join(study.authors),
        "license": study.license,
        "simulated": json.dumps(study.simulated),
        "participant": file.pseudonym,
        "levels": json.dumps(file.level_names),
    }
    with open_redacted(file.episode, file.levels) as recording:
        if not recording.streams:
            file.delete()
            return
        tally = objects.Tally(recording_chunks(replace(recording, attributes=attributes)))
        stored = objects.store(participant.key, tally)
    with transaction.atomic():
        unprepared = ReleasedFile.objects.filter(pk=file.pk, content=None)
        if unprepared.update(content=stored, size=tally.size, sha256=tally.hash.hexdigest()):
            objects.keep(stored, until=checkout.expires_at)


HANDLER = Handler(prepare, give_up)
