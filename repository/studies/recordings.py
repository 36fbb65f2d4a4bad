"""Reads an episode's stored recording. The caller must have decided what may be released."""

import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager

from django.conf import settings
from django.db.models import QuerySet

from ingest.encrypted_temp_files import ScratchSpace
from ingest.hdf5 import open_recording, recording_chunks
from ingest.recording import Recording
from policies.release import Release, redact
from repository.studies.models import Episode, SharedRecording
from repository.vault import objects
from repository.vault.keys import Damaged


def readable(episodes: QuerySet[Episode]) -> QuerySet[Episode]:
    """Keep the episodes that were read, unless their samples are those of someone who withdrew."""
    withdrawn = SharedRecording.objects.filter(person__withdrawn_at__isnull=False)
    return episodes.filter(recording__isnull=False).exclude(pk__in=withdrawn.values("episode"))


def stored_recording(episode: Episode) -> Iterator[bytes]:
    """Stream the decrypted recording as HDF5 bytes."""
    if episode.recording is None:
        raise Damaged
    return objects.read(episode.recording, episode.participant.key)


@contextmanager
def open_stored(episode: Episode, deadline: float = math.inf) -> Iterator[Recording]:
    """Decrypt and open the recording. Raise `TimeoutError` after the monotonic `deadline`."""
    with (
        ScratchSpace(tempfile.TemporaryFile(dir=settings.INSTALLATION.scratch)) as scratch,
        open_recording(
            scratch.file(_with_deadline(deadline, stored_recording(episode)))
        ) as recording,
    ):
        yield recording


@contextmanager
def open_redacted(episode: Episode, release: Release) -> Iterator[Recording]:
    """Open the recording, redacted as `release` says. A very short one may come out empty."""
    with open_stored(episode) as recording:
        yield redact(recording, release)


def redacted_recording(
    episode: Episode, release: Release, deadline: float = math.inf
) -> Iterator[bytes]:
    """Stream the redacted recording as HDF5 bytes."""
    with open_stored(episode, deadline) as recording:
        yield from _with_deadline(deadline, recording_chunks(redact(recording, release)))


def _with_deadline(deadline: float, chunks: Iterator[bytes]) -> Iterator[bytes]:
    for chunk in chunks:
        if time.monotonic() > deadline:
            raise TimeoutError
        yield chunk
