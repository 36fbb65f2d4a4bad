"""Makes a study look as if an earlier release had read it."""

from dataclasses import replace

from django.db import transaction

from ingest.hdf5 import recording_chunks
from ingest.signal_quality import assess_quality
from ingest.unknown_columns import summarize_unknown
from repository.studies.models import Episode
from repository.studies.recordings import open_stored
from repository.vault import objects
from repository.vault.keys import seal


@transaction.atomic
def as_an_older_reader(study, misread):
    """Store what a reader with this fault would have stored."""
    for episode in Episode.objects.filter(participant__study=study):
        with open_stored(episode) as stored:
            old, key = misread(stored.loaded()), episode.participant.key
        summary = replace(
            episode.summary,
            streams=assess_quality(old),
            unknown=tuple(each.name for each in old.unknown),
            columns=summarize_unknown(old),
        )
        episode.recording = objects.store(key, recording_chunks(old))
        objects.keep(episode.recording)
        episode.sealed_summary = seal(key, "summary", summary.to_json())
        episode.reader_version = episode.compared_version = 1
        episode.save()
    return study
