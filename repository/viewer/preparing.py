"""The worker's part: the tiles, and what the pipelines find in the recording as it is released."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from django.conf import settings

from analytics.sandbox.measuring import find_events
from analytics.sandbox.runner import ChildFailed
from ingest.exports.text import File
from ingest.hdf5 import recording_chunks
from ingest.recording import Recording
from repository.viewer.tiles import tile_files

logger = logging.getLogger(__name__)


def view_files(released: Recording) -> Iterator[File]:
    events = {}
    if released.streams:
        unlabelled = recording_chunks(replace(released, spans=()))
        try:
            events = find_events(unlabelled, settings.INSTALLATION.scratch)
        except ChildFailed as failure:  # the signals are still worth seeing
            logger.warning("The pipelines %s for a view.", failure)
    return tile_files(released, events)
