"""An episode's recording, for the worker."""

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace

from django.conf import settings

from ingest.hdf5 import open_recording, recording_chunks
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


def redacted_recording(
    episode: Episode, levels: Mapping[str, Level], attributes: Mapping[str, str]
) -> Iterator[bytes]:
    """The HDF5 form of the streams in `levels`, described by `attributes` and nothing else."""
    with (
        ScratchSpace(tempfile.TemporaryFile(dir=settings.INSTALLATION.scratch)) as scratch,
        open_recording(scratch.file(stored_recording(episode))) as recording,
    ):
        yield from recording_chunks(
            replace(redact(recording, levels), attributes=attributes), scratch
        )
