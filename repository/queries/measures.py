"""Each participant's measures: computed once, in the sandbox, and stored encrypted."""

import json
import logging
from collections.abc import Iterator

from django.conf import settings

from analytics.pipelines.interface import Measures, Pipeline
from analytics.pipelines.registry import PIPELINES
from analytics.sandbox.measuring import measure_participant
from analytics.sandbox.runner import ChildFailed
from ingest.hdf5 import recording_chunks
from policies.levels import Level
from policies.release import Release
from repository.access.gateway import Access
from repository.jobs.services import Handler
from repository.queries.models import StoredMeasures
from repository.studies.models import Episode, Participant
from repository.studies.recordings import open_redacted, stored_recording
from repository.vault.keys import fingerprint, seal, unseal

logger = logging.getLogger(__name__)


def measures_of(participant: Participant, pipeline: Pipeline, seen_by: Access | None) -> Measures:
    """From the whole recordings, or with `seen_by` from what that requester may download of them.

    For a private answer, a run that fails counts as a participant without the measure: an error
    would tell the analyst something about one person's data.
    """
    episodes = list(participant.episodes.select_related("recording").order_by("pk"))
    views = [_view(episode, seen_by) for episode in episodes]
    forms = [view and view.to_json()["forms"] for view in views]
    described = [pipeline.name, pipeline.version, [str(e.pk) for e in episodes], forms]
    inputs = fingerprint(participant.key, "measures", json.dumps(described))
    stored = StoredMeasures.objects.filter(participant=participant, inputs=inputs).first()
    if stored:
        return dict(unseal(participant.key, "measures", stored.sealed_values))
    recordings = [
        stored_recording(episode) if view is None else _redacted(episode, view)
        for episode, view in zip(episodes, views, strict=True)
    ]
    try:
        measures = measure_participant(pipeline, recordings, settings.INSTALLATION.scratch)
    except ChildFailed as failure:
        logger.warning("The %s pipeline %s for a participant.", pipeline.name, failure)
        if seen_by:
            raise
        return {}
    sealed = seal(participant.key, "measures", measures)
    StoredMeasures.objects.get_or_create(
        participant=participant, inputs=inputs, defaults={"sealed_values": sealed}
    )
    return measures


def _view(episode: Episode, access: Access | None) -> Release | None:
    """What may leave of it, or None for the whole recording."""
    if access is None:
        return None
    allowed = access.episode(episode)
    whole = all(stream.level is Level.FULL and stream.is_whole for stream in allowed.streams)
    return None if whole else allowed.release


def _redacted(episode: Episode, release: Release) -> Iterator[bytes]:
    with open_redacted(episode, release) as recording:
        yield from recording_chunks(recording)


def measure_ahead(participant_id: str) -> None:
    participants = Participant.objects.select_related("key", "study")
    if participant := participants.filter(pk=participant_id).first():
        for pipeline in PIPELINES.values():
            if pipeline.inputs <= set(participant.study.sensors):
                measures_of(participant, pipeline, None)


HANDLER = Handler(measure_ahead)
