"""Reads each file of an episode: its recordings, with their companions and their labels."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import IO, Any, Self

from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, Problem
from ingest.formats.registry import read_source
from ingest.input_limits import Limits
from ingest.reader_interface import ReadOptions, Source
from ingest.recording import Clock, Recording
from ingest.signal_quality import StreamQuality, assess_quality
from ingest.stream_kinds import Kind
from ingest.study.file_grouping import EpisodePlan, PlannedFile, first_match
from ingest.study.file_roles import is_notes, suffix_of
from ingest.study.labels.file_names import (
    RecordingNames,
    is_declared,
    is_label_file,
    may_be_label_file,
)
from ingest.study.labels.table import Timing
from ingest.study.manifest import Manifest
from ingest.study.metadata_tables import holds_labels, read_labels
from ingest.tables.text_encoding import head_text

FileOpener = Callable[[str], IO[bytes]]
_HEADER_BYTES = 4096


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


@dataclass
class EpisodeFiles:
    """An episode's files. `read` gives each a report, and each readable recording a part."""

    manifest: Manifest
    plan: EpisodePlan
    open_file: FileOpener
    limits: Limits
    scratch: ScratchSpace
    resources: ExitStack
    reports: dict[str, FileReport] = field(default_factory=dict)
    parts: dict[str, Recording] = field(default_factory=dict)
    qualities: list[StreamQuality] = field(default_factory=list)
    # Files that a pattern matches, and that turn out to be no recordings.
    _labels: list[PlannedFile] = field(default_factory=list)
    _spare: dict[str, str] = field(default_factory=dict)  # with the reason
    _used_options: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))  # by entry

    def read(self) -> None:
        for file in self.plan.files:
            self._read_recording(file)
        self._warn_of_unused_units()
        if self.parts:
            for path, reason in self._spare.items():
                self.reports[path] = _unused(path, reason)
        for path in self.plan.paths:
            if labelled := [file for file in self.plan.files if path in file.label_files]:
                self._attach_labels(path, labelled[0].rule, [file.path for file in labelled])
        names = RecordingNames(self.parts)
        for file in self._labels:
            if self.parts:
                self._attach_labels(
                    file.path, file.rule, names.labelled_by(file.path) or [*self.parts]
                )
        for path, part in self.parts.items():
            # A transcript is as sensitive as its audio, so each span notes the data that it labels.
            spans = (replace(s, about=tuple(sorted({*s.about, *_kinds(part)}))) for s in part.spans)
            self.parts[path] = replace(part, spans=tuple(spans))

    def _warn_of_unused_units(self) -> None:
        """Warn where none of an entry's units applied. Some may be for other episodes' sensors."""
        for rule, used in self._used_options.items():
            units = self.manifest.files[rule].options.units
            if units and used.isdisjoint(f"units.{quantity}" for quantity in units):
                path = next(file.path for file in self.plan.files if file.rule == rule)
                message = (
                    f"units are given for {', '.join(units)}, but no column is read as that. "
                    "Name the columns with `columns`, or remove `units` from its entry."
                )
                report = self.reports[path]
                warnings = (*report.warnings, Problem(message, path))
                self.reports[path] = replace(report, warnings=warnings)

    def _source(self, path: str, options: ReadOptions, companions: Sequence[str] = ()) -> Source:
        def open_companion(suffix: str) -> IO[bytes] | None:
            found = next((each for each in companions if suffix_of(each) == suffix.casefold()), "")
            return self.resources.enter_context(self.open_file(found)) if found else None

        file = self.resources.enter_context(self.open_file(path))
        source = Source(path, file, options, self.limits, self.scratch, self.resources)
        return replace(source, open_companion=open_companion, shared_options=True)

    def _read_recording(self, file: PlannedFile) -> None:
        path, source = file.path, None
        self.reports[path] = FileReport(path)
        self.reports |= {each: FileReport(each, "companion") for each in file.companions}
        try:
            source = self._source(path, self.manifest.files[file.rule].options, file.companions)
            if may_be_label_file(path) and holds_labels(source):
                return self._set_aside_labels(file)
            reading = read_source(source)
            self._used_options[file.rule] |= source.used_options
            if not reading.recording.streams and self._is_labels(source):
                return self._set_aside_labels(file, reading.recording)
            # This reads every sample, so damage deep in a file is found here and not later.
            self.qualities += assess_quality(reading.recording)
        except InputError as error:
            if source and self._is_labels(source):
                return self._set_aside_labels(file)
            if source and _has_no_rows(source):
                self._spare[path] = "it has no rows."
            elif is_notes(path) or may_be_label_file(path):
                self._spare[path] = error.problems[0].message
            self.reports[path] = FileReport(path, "", error.in_file(path).problems)
            return None
        self.reports[path] = FileReport(path, reading.format, (), reading.warnings)
        self.parts[path] = reading.recording
        return None

    def _is_labels(self, source: Source) -> bool:
        """With a name that suggests labels, moments count as well as spans."""
        return holds_labels(source, moments=may_be_label_file(source.name))

    def _set_aside_labels(self, file: PlannedFile, unknown: Recording | None = None) -> None:
        """Keep a file for the episode's recordings. With none, it is `unknown` data or an error."""
        self._labels.append(file)
        message = (
            "this holds labels, and its episode has no recording. To label NAME.csv, call it "
            f"NAME.labels{PurePosixPath(file.path).suffix}, and put it in the same folder."
        )
        said = (Problem(message, file.path),)
        if unknown and len(self.plan.files) == 1:
            self._labels.clear()
            self.parts[file.path] = replace(unknown, spans=())
            self.reports[file.path] = FileReport(file.path, "labels", (), said)
        else:
            self.reports[file.path] = FileReport(file.path, "", said)

    def _attach_labels(self, path: str, rule: int, labelled: Sequence[str]) -> None:
        given = self.manifest.files[rule].options
        targets = {name: self.parts[name] for name in labelled if name in self.parts}
        target = min(
            targets,
            key=lambda name: (not targets[name].streams, targets[name].start_ns),
            default="",
        )
        part = targets.get(target, Recording(()))
        try:
            source = self._source(path, ReadOptions(encoding=given.encoding, decimal=given.decimal))
            # An app's empty file of annotations is not at fault.
            if not is_label_file(path) and _has_no_rows(source) and not holds_labels(source):
                self.reports[path] = _unused(path, "it holds no labels.")
                return
            spans = read_labels(source, _timing(part))
        except InputError as error:
            self.reports[path] = self._unreadable_labels(path, error.in_file(path))
            return
        if targets:
            about = {kind for each in targets.values() for kind in _kinds(each)}
            if not is_declared(path) and any(p.stream(Kind.AUDIO) for p in self.parts.values()):
                about.add(Kind.AUDIO.value)  # its name does not rule out that it is a transcript
            own = (replace(span, about=tuple(sorted(about))) for span in spans)
            self.parts[target] = replace(part, spans=(*part.spans, *own))
            length_s = max(each.duration_s for each in targets.values())
            outside = sum(span.end_s > 1.05 * length_s + 1 or span.end_s < 0 for span in spans)
            if outside and part.streams:
                source.warn(
                    f"{outside:,} spans reach outside the recording's {length_s:.1f} s. Times "
                    "must be seconds from the first sample, or name their unit, as in start_ms."
                )
        self.reports[path] = FileReport(path, "labels", (), tuple(source.warnings))

    def _unreadable_labels(self, path: str, error: InputError) -> FileReport:
        """Fail a file that was asked for. One that was only found by its name gets a warning."""
        if is_label_file(path) or any(file.path == path for file in self._labels):
            return FileReport(path, "", error.problems)
        first = error.problems[0]
        if first_match(self.manifest, path):
            hint = (
                "If it is a recording, give it a [[files]] entry that spells out its name, first."
            )
            return FileReport(path, "", (replace(first, message=f"{first.message} {hint}"),))
        message = f"its labels are not used, as {first.message}"
        return FileReport(path, "unused", (), (replace(first, message=message),))


def _unused(path: str, reason: str) -> FileReport:
    warning = Problem(f"this is kept as an original only, as {reason}", path)
    return FileReport(path, "unused", (), (warning,))


def _has_no_rows(source: Source) -> bool:
    """Tell whether a file is blank or has one line: what an app leaves for an unused sensor."""
    text = head_text(source.file.read()) if source.size <= _HEADER_BYTES else None
    return text is not None and len(text.strip().splitlines()) <= 1


def _kinds(part: Recording) -> set[str]:
    return {stream.kind.value for stream in part.streams} or {"unknown"}


def _timing(part: Recording) -> Timing:
    rates_hz = {stream.rate_hz for stream in part.streams}
    start_s = part.start_ns / 1e9 if part.clock is Clock.UNIX else None
    return Timing(start_s, rates_hz.pop() if len(rates_hz) == 1 else None)
