"""An episode's recording, for callers that have decided what may leave of it."""

import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager

from django.conf import settings

from ingest.hdf5 import open_recording, recording_chunks
from ingest.recording import Recording
from ingest.scratch import ScratchSpace
from policies.release import Release, redact
from repository.studies.models import Episode
from repository.vault import objects
from repository.vault.keys import Damaged


def stored_recording(episode: Episode) -> Iterator[bytes]:
    """The bytes of its HDF5 form."""
    if episode.recording is None:
        raise Damaged
    return objects.read(episode.recording, episode.participant.key)


@contextmanager
def open_stored(episode: Episode, deadline: float = math.inf) -> Iterator[Recording]:
    """Raises `TimeoutError` if decrypting it lasts past `deadline`, on the monotonic clock."""
    with (
        ScratchSpace(tempfile.TemporaryFile(dir=settings.INSTALLATION.scratch)) as scratch,
        open_recording(scratch.file(_until(deadline, stored_recording(episode)))) as recording,
    ):
        yield recording


@contextmanager
def open_redacted(episode: Episode, release: Release) -> Iterator[Recording]:
    """What `release` names, each in its form. A very short episode may leave nothing."""
    with open_stored(episode) as recording:
        yield redact(recording, release)


def redacted_recording(
    episode: Episode, release: Release, deadline: float = math.inf
) -> Iterator[bytes]:
    """The bytes of its HDF5 form."""
    with open_stored(episode, deadline) as recording:
        yield from _until(deadline, recording_chunks(redact(recording, release)))


def _until(deadline: float, chunks: Iterator[bytes]) -> Iterator[bytes]:
    for chunk in chunks:
        if time.monotonic() > deadline:
            raise TimeoutError
        yield chunk
