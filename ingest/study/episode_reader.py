"""Reads one episode from its files. The server and `earshare validate` both run exactly this."""

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from ingest.clock_alignment import align, merge_aligned
from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, Problem, quoted
from ingest.input_limits import Limits
from ingest.merge_recordings import merge
from ingest.recording import Recording, Span
from ingest.signal_quality import StreamQuality, assess_quality
from ingest.stream_kinds import Kind
from ingest.study.episode_files import EpisodeFiles, FileOpener, FileReport
from ingest.study.file_grouping import EpisodePlan
from ingest.study.labels.spelling import Spellings
from ingest.study.manifest import Manifest
from ingest.unknown_columns import ColumnSummary, summarize_unknown

__all__ = ["EpisodeReading", "EpisodeSummary", "FileOpener", "FileReport", "open_episode"]


@dataclass(frozen=True)
class EpisodeSummary:
    """What is in a recording, without its samples."""

    duration_s: float
    streams: tuple[StreamQuality, ...]
    labels: tuple[str, ...]
    unknown: tuple[str, ...]
    columns: tuple[ColumnSummary, ...] = ()  # of the unknown data
    label_sources: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each label, with a span's `about`

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        streams = tuple(map(StreamQuality.from_json, data["streams"]))
        kinds = [stream.kind.value for stream in streams]
        sources = data.get("label_sources", [(label, kinds) for label in data["labels"]])
        return cls(
            data["duration_s"],
            streams,
            tuple(data["labels"]),
            tuple(data["unknown"]),
            tuple(ColumnSummary(**column) for column in data.get("columns", ())),
            tuple((label, tuple(about)) for label, about in sources),
        )


@dataclass(frozen=True)
class EpisodeReading:
    """The result of reading an episode. With no readable file, it has no recording or summary."""

    plan: EpisodePlan
    files: tuple[FileReport, ...]
    recording: Recording | None = None
    summary: EpisodeSummary | None = None


@contextmanager
def open_episode(
    manifest: Manifest,
    plan: EpisodePlan,
    open_file: FileOpener,
    limits: Limits,
    scratch: ScratchSpace,
    spellings: Spellings | None = None,
) -> Iterator[EpisodeReading]:
    """Open an episode's files as one recording, leaving out any file that cannot be read.

    `spellings` has the labels of the study's other episodes, and gains those of this one.
    """
    with ExitStack() as resources:
        files = EpisodeFiles(manifest, plan, open_file, limits, scratch, resources)
        files.read()
        reports, parts, qualities = files.reports, files.parts, files.qualities
        aligned = [file.path for file in plan.files if manifest.files[file.rule].align]
        loose = {path: parts.pop(path) for path in aligned if path in parts}
        notes: list[str] = []
        recording = merge(list(parts.values()), notes.append)
        if loose:
            recording = _with_aligned(recording, loose, reports, notes)
        if not parts:
            yield EpisodeReading(plan, tuple(reports.values()))
            return

        spellings = spellings or Spellings([plan.label, *plan.spellings])
        recording = _respelled(recording, spellings, notes)
        first = reports[next(iter(parts))]
        warnings = first.warnings + tuple(
            Problem(note, first.path) for note in dict.fromkeys(notes)
        )
        reports[first.path] = replace(first, warnings=warnings)
        columns = summarize_unknown(recording)
        duration_s = max([recording.duration_s, *(column.end_s for column in columns)])
        if plan.label:
            whole = Span(0.0, duration_s, plan.label)
            recording = replace(recording, spans=(whole, *recording.spans))
        # Pieces may have been moved, joined or added up.
        if loose or [q.kind for q in qualities] != [stream.kind for stream in recording.streams]:
            qualities = list(assess_quality(recording))
        named = zip(recording.named_streams().items(), qualities, strict=True)
        summary = EpisodeSummary(
            duration_s,
            tuple(
                replace(quality, name=name, start_s=stream.start_s - recording.start_s)
                for (name, stream), quality in named
            ),
            tuple(sorted({span.label for span in recording.spans})),
            tuple(column.name for column in recording.unknown),
            columns,
            tuple(sorted({(span.label, span.about) for span in recording.spans})),
        )
        yield EpisodeReading(plan, tuple(reports.values()), recording, summary)


def _with_aligned(
    fixed: Recording, loose: dict[str, Recording], reports: dict[str, FileReport], notes: list[str]
) -> Recording:
    """Align `loose` files by motion. The attribute `aligned` keeps their own clocks, by path."""
    found, moves = [], {}
    for path, part in loose.items():
        report = reports[path]
        try:
            if not fixed.stream(Kind.ACC):
                raise InputError("Its episode has no other accelerometer to align it with.")
            found.append((part, alignment := align(fixed, part)))
        except InputError as error:
            problem = Problem(f"{error} Or remove `align` from its pattern.", path)
            reports[path] = replace(report, problems=(problem,))
            continue
        start_ns = part.from_first_sample().start_ns
        moves[path] = {"clock": part.clock, "start_ns": start_ns, **asdict(alignment)}
        note = (
            f"by its motion, it starts {alignment.offset_s:+.2f} s from the episode's other files "
            f"(confidence {alignment.confidence:.2f})."
        )
        reports[path] = replace(report, warnings=(*report.warnings, Problem(note, path)))
    if not found:
        return fixed
    return replace(merge_aligned(fixed, found, notes), attributes={"aligned": json.dumps(moves)})


def _respelled(recording: Recording, spellings: Spellings, notes: list[str]) -> Recording:
    spellings.add(span.label for span in recording.spans)
    chosen = {label: spellings[label] for label in sorted({s.label for s in recording.spans})}
    notes += [
        f"the label {quoted(label)} is read as {quoted(spelling)}, as the study also spells it."
        for label, spelling in chosen.items()
        if label != spelling
    ]
    spans = tuple(replace(span, label=chosen[span.label]) for span in recording.spans)
    return replace(recording, spans=spans)
