"""An episode's recording, for the worker."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from django.conf import settings

from ingest.hdf5 import open_recording
from ingest.recording import Recording
from ingest.scratch import ScratchSpace
from policies.levels import Level
from policies.release import redact
from repository.studies.models import Episode
from repository.vault import objects
from repository.vault.keys import Damaged


def stored_recording(episode: Episode) -> Iterator[bytes]:
    """The bytes of its HDF5 form."""
    if episode.recording is None:
        raise Damaged
    return objects.read(episode.recording, episode.participant.key)


@contextmanager
def open_redacted(episode: Episode, levels: Mapping[str, Level]) -> Iterator[Recording]:
    """The streams in `levels`, each in its allowed form. A very short one may leave nothing."""
    with (
        ScratchSpace(tempfile.TemporaryFile(dir=settings.INSTALLATION.scratch)) as scratch,
        open_recording(scratch.file(stored_recording(episode))) as recording,
    ):
        yield redact(recording, levels)
