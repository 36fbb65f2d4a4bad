"""Exports to Motion-BIDS. It has no place for other data, which goes to sourcedata/ as CSV."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from ingest.exports.csv_files import csv_files
from ingest.exports.delimited_text import ExportFile, sample_rows, tsv_rows
from ingest.recording import Recording, Stream
from ingest.stream_kinds import Kind

BIDS_VERSION = "1.10.1"
_CHANNEL_TITLES = ("name", "component", "type", "tracked_point", "units", "sampling_frequency")
_EVENT_TITLES = ("onset", "duration", "trial_type", "common_label")


@dataclass(frozen=True)
class BidsSession:
    """Where an episode goes in the dataset. `subject` and `session` are letters and digits."""

    subject: str
    session: str
    device: str = ""
    placement: str = ""


def episode_files(recording: Recording, sitting: BidsSession) -> Iterator[ExportFile]:
    """Yield an episode's files. Each stream has its own times, so is its own tracking system."""
    folder = f"sub-{sitting.subject}/ses-{sitting.session}"
    stem = folder.replace("/", "_")
    whole = (s.label for s in recording.spans if s.end_s - s.start_s >= recording.duration_s - 1e-6)
    task = re.sub(r"[^A-Za-z0-9]", "", next(whole, ""))[:40] or "recording"
    for name, stream in recording.named_streams().items():
        if stream.kind.spec.bids_type:
            system = name.replace("_", "")
            path = f"{folder}/motion/{stem}_task-{task}_tracksys-{system}"
            yield from _motion_files(path, recording, stream, task, sitting)
    others = tuple(stream for stream in recording.streams if not stream.kind.spec.bids_type)
    if others or recording.series:
        yield from csv_files(replace(recording, streams=others), f"sourcedata/{folder}/{stem}")


def dataset_files(
    name: str, authors: Sequence[str], license: str, subjects: Mapping[str, Mapping[str, str]]
) -> Iterator[ExportFile]:
    """Yield the top-level files. `subjects` has each subject's columns of participants.tsv."""
    description = {
        "Name": name,
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "raw",
        "License": license,
        "Authors": list(authors),
        "GeneratedBy": [{"Name": "EarShare"}],
    }
    yield _json("dataset_description.json", description)
    titles = sorted({title for own in subjects.values() for title in own})
    rows = [
        (f"sub-{subject}", *(own.get(title, "") for title in titles))
        for subject, own in sorted(subjects.items())
    ]
    yield ExportFile("participants.tsv", [tsv_rows([("participant_id", *titles), *rows])])


def _motion_files(
    path: str, recording: Recording, stream: Stream, task: str, sitting: BidsSession
) -> Iterator[ExportFile]:
    rows = sample_rows(
        stream, separator="\t", missing="n/a", origin_s=stream.start_s, time_last=True
    )
    yield ExportFile(f"{path}_motion.tsv", rows)
    kind, count, rate = stream.kind.spec.bids_type, len(stream.channels), f"{stream.rate_hz:.9g}"
    point = stream.side or sitting.placement or "device"
    prefix, unit = ("quat_", "n/a") if stream.kind is Kind.ORIENTATION else ("", stream.unit)
    unit = unit if stream.calibrated else "arbitrary"
    channels = [
        (f"{stream.kind}_{c}", prefix + c, kind, point, unit, rate) for c in stream.channels
    ]
    latency = ("latency", "", "LATENCY", point, "s", rate)
    yield ExportFile(f"{path}_channels.tsv", [tsv_rows([_CHANNEL_TITLES, *channels, latency])])
    duration_s = stream.end_s - stream.start_s
    about = {
        "TaskName": task,
        "SamplingFrequency": stream.rate_hz,
        "SamplingFrequencyEffective": len(stream) / duration_s if duration_s else stream.rate_hz,
        "MotionChannelCount": count + 1,
        f"{kind}ChannelCount": count,
        "LATENCYChannelCount": 1,
        "MissingValues": "n/a",
        "ManufacturersModelName": sitting.device or "n/a",
        # BIDS aligns files by their date and time, which no release has.
        "EpisodeOffset": stream.start_s,
    }
    yield _json(f"{path}_motion.json", about)
    if spans := sorted(recording.spans, key=lambda span: span.start_s):
        events = (
            (f"{s.start_s - stream.start_s:.6f}", f"{s.end_s - s.start_s:.6f}", s.label, s.common)
            for s in spans
        )
        yield ExportFile(f"{path}_events.tsv", [tsv_rows([_EVENT_TITLES, *events])])


def _json(name: str, value: object) -> ExportFile:
    return ExportFile(name, [json.dumps(value, indent=2, ensure_ascii=False).encode() + b"\n"])
