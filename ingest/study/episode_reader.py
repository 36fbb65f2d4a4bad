"""Reads one episode from its files. The server and `earshare validate` both run exactly this."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from typing import IO, Any, Self

from ingest.clock_alignment import align, merge_aligned
from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, Problem
from ingest.formats.registry import read_source
from ingest.input_limits import Limits
from ingest.merge_recordings import merge
from ingest.reader_interface import ReadOptions, Source
from ingest.recording import Recording, Span
from ingest.signal_quality import StreamQuality, assess_quality
from ingest.stream_kinds import Kind
from ingest.study.file_grouping import EpisodePlan
from ingest.study.manifest import Manifest
from ingest.study.metadata_tables import read_labels
from ingest.unknown_columns import ColumnSummary, summarize_unknown

FileOpener = Callable[[str], IO[bytes]]


@dataclass(frozen=True)
class FileReport:
    path: str
    format: str = ""
    problems: tuple[Problem, ...] = ()
    warnings: tuple[Problem, ...] = ()

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        problems, warnings = ([Problem(**p) for p in data[k]] for k in ("problems", "warnings"))
        return cls(data["path"], data["format"], tuple(problems), tuple(warnings))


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
) -> Iterator[EpisodeReading]:
    """Open an episode's files as one recording, leaving out any file that cannot be read."""
    with ExitStack() as resources:

        def source(path: str, options: ReadOptions) -> Source:
            file = resources.enter_context(open_file(path))
            return Source(path, file, options, limits, scratch, resources)

        reports: dict[str, FileReport] = {}
        parts: dict[str, Recording] = {}
        qualities: list[StreamQuality] = []
        for file in plan.files:
            options = manifest.files[file.rule].options
            try:
                reading = read_source(source(file.path, options))
                # This reads every sample, so damage deep in a file is found here and not later.
                qualities += assess_quality(reading.recording)
            except InputError as error:
                reports[file.path] = FileReport(file.path, "", error.in_file(file.path).problems)
                continue
            reports[file.path] = FileReport(file.path, reading.format, (), reading.warnings)
            parts[file.path] = reading.recording
        for path in plan.paths:
            if labelled := [file for file in plan.files if file.labels == path]:
                given = manifest.files[labelled[0].rule].options
                options = ReadOptions(encoding=given.encoding, decimal=given.decimal)
                targets = [file.path for file in labelled if file.path in parts]
                reports[path] = _attach_labels(path, source, options, parts, targets)
        parts = {path: _tag_spans_with_kinds(part) for path, part in parts.items()}
        aligned = [file.path for file in plan.files if manifest.files[file.rule].align]
        loose = {path: parts.pop(path) for path in aligned if path in parts}
        notes: list[str] = []
        recording = merge(list(parts.values()), notes.append)
        if loose:
            recording = _with_aligned(recording, loose, reports, notes)
        if not parts:
            yield EpisodeReading(plan, tuple(reports.values()))
            return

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
        if loose or len(qualities) != len(recording.streams):  # pieces were moved or joined
            qualities = list(assess_quality(recording))
        named = zip(recording.named_streams(), qualities, strict=True)
        summary = EpisodeSummary(
            duration_s,
            tuple(replace(quality, name=name) for name, quality in named),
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


def _tag_spans_with_kinds(part: Recording) -> Recording:
    """Note on each span the data that it labels: a transcript is as sensitive as its audio."""
    spans = (replace(s, about=tuple(sorted({*s.about, *_kinds(part)}))) for s in part.spans)
    return replace(part, spans=tuple(spans))


def _kinds(part: Recording) -> set[str]:
    return {stream.kind.value for stream in part.streams} or {"unknown"}


def _attach_labels(
    path: str,
    make_source: Callable[[str, ReadOptions], Source],
    options: ReadOptions,
    parts: dict[str, Recording],
    targets: list[str],
) -> FileReport:
    try:
        source = make_source(path, options)
        spans = read_labels(source)
    except InputError as error:
        return FileReport(path, "", error.in_file(path).problems)
    if targets:
        target = min(targets, key=lambda name: (not parts[name].streams, parts[name].start_ns))
        part = parts[target]
        about = tuple(sorted({kind for name in targets for kind in _kinds(parts[name])}))
        parts[target] = replace(
            part, spans=(*part.spans, *(replace(s, about=about) for s in spans))
        )
        outside = sum(s.end_s > 1.05 * part.duration_s + 1 or s.end_s < 0 for s in spans)
        if outside and part.streams:
            source.warn(
                f"{outside:,} spans reach outside the recording's {part.duration_s:.1f} s. "
                "Times must be seconds from the first sample."
            )
    return FileReport(path, "labels", (), tuple(source.warnings))
