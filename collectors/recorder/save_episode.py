"""Saves a journal as an episode of the study. It is safe to repeat after an interruption."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from collectors.recorder.consents import record_consent
from collectors.recorder.journal import JournalReader
from collectors.recorder.journal_to_recording import ConnectionReport, assemble
from collectors.recorder.study_folder import StudyFolder, replace_file
from ingest.hdf5 import open_recording, recording_chunks
from ingest.recording import Recording
from ingest.study.manifest import Consent
from ingest.study.metadata_tables import labels_csv

Reducer = Callable[[Recording], Recording]
KEPT_SUFFIX = ".packets"


@dataclass(frozen=True)
class SavedEpisode:
    """A report on one saved episode."""

    participant: str
    path: Path | None  # None: no sample could be read, or none was left once reduced
    duration_s: float
    labels: tuple[str, ...]
    connections: tuple[ConnectionReport, ...]
    unreduced: Path | None = None
    kept_packets: Path | None = None  # the journal, if some of it could not be read


def save_journal(study: StudyFolder, journal: Path, reduce: Reducer) -> SavedEpisode | None:
    """Save a journal's episode into the study. Return None if the journal holds no packet."""
    reader = JournalReader(journal)
    if (header := reader.header()) is None:
        journal.unlink()
        return None
    # The folder, not the header, since a participant may have been renamed in the meantime.
    participant, name = journal.parents[1].name, f"{journal.stem}.h5"
    path: Path | None = None
    unreduced = None

    def add_to_study(recording: Recording) -> Path:
        record_consent(study, participant, Consent(header.consent))
        return _save(recording, study.root / participant / name)

    with assemble(reader, header) as assembled:
        recording = assembled.recording
        if recording.streams and (study.reduces or journal.is_relative_to(study.unreduced)):
            study.unreduced.mkdir(mode=0o700, exist_ok=True)
            unreduced = _save(recording, study.unreduced / participant / name)
            with open_recording(unreduced) as whole:
                reduced = reduce(replace(whole, spans=recording.spans)).from_first_sample()
                path = add_to_study(reduced) if reduced.streams else None
        elif recording.streams:
            path = add_to_study(recording)
        labels = tuple(dict.fromkeys(span.label for span in recording.spans))
        duration_s = recording.duration_s
    kept = None
    if assembled.whole:
        journal.unlink()
    else:
        kept = journal.replace(journal.with_suffix(KEPT_SUFFIX))
    if not (recording.streams or kept):
        return None
    return SavedEpisode(
        participant, path, duration_s, labels, assembled.connections, unreduced, kept
    )


def _save(recording: Recording, path: Path) -> Path:
    """Write the recording, with its labels in a table of their own, which is easy to correct."""
    if recording.spans:
        table = labels_csv(recording.spans, decimals=6, line_ending="\n")
        replace_file(path.with_suffix(".labels.csv"), [table])
    replace_file(path, recording_chunks(replace(recording, spans=())))
    return path
