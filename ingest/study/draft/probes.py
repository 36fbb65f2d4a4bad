"""Reads a bounded sample of a folder's files, to learn what their names cannot show."""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO

from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError
from ingest.formats.registry import HEAD_BYTES, read_source
from ingest.input_limits import Limits
from ingest.reader_interface import Source
from ingest.recording import Clock
from ingest.study.file_roles import suffix_of
from ingest.study.folder_or_zip import StudyFiles
from ingest.study.labels.file_names import may_be_label_file
from ingest.study.metadata_tables import holds_labels
from ingest.tables.text_encoding import head_text

MAX_FILES = 300
MAX_BYTES = 256 << 20
MAX_SECONDS = 30.0
_MAX_KINDS = 40  # of which one file is read whatever its size
_LABEL_COLUMN = re.compile(r"\b(label|activity|class|annotation|gesture)", re.IGNORECASE)


@dataclass(frozen=True)
class Probe:
    """What one file turned out to hold."""

    format: str = ""
    faults: tuple[str, ...] = ()
    is_labels: bool = False
    has_spans: bool = False
    sensors: frozenset[Hashable] = frozenset()
    clock: Clock = Clock.NONE
    start_s: float = 0.0  # on its clock
    duration_s: float = 0.0

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


@dataclass(frozen=True)
class Prober:
    files: StudyFiles
    companions: Mapping[str, Sequence[str]]
    limits: Limits
    scratch: ScratchSpace | None

    @contextmanager
    def open(self, path: str) -> Iterator[Source]:
        with ExitStack() as resources:
            scratch = self.scratch or resources.enter_context(ScratchSpace())

            def open_companion(suffix: str) -> IO[bytes] | None:
                own = [
                    p for p in self.companions.get(path, ()) if suffix_of(p) == suffix.casefold()
                ]
                return resources.enter_context(self.files.open(own[0], scratch)) if own else None

            yield Source(
                path,
                resources.enter_context(self.files.open(path, scratch)),
                limits=self.limits,
                scratch=scratch,
                resources=resources,
                open_companion=open_companion,
            )

    def sample(self, paths: Sequence[str], kind_of: Callable[[str], Hashable]) -> dict[str, Probe]:
        """Probe one file of each kind, then whole folders, until the allowance is spent."""
        deadline = time.monotonic() + MAX_SECONDS
        kinds: dict[Hashable, list[str]] = defaultdict(list)
        for path in paths:
            kinds[kind_of(path)].append(path)
        common = sorted(kinds.values(), key=len, reverse=True)[:_MAX_KINDS]
        firsts = [
            min(group, key=lambda path: self._size(path) > MAX_BYTES // 8) for group in common
        ]
        probes: dict[str, Probe] = {}
        left = MAX_BYTES
        for path in dict.fromkeys([*firsts, *sorted(paths, key=lambda p: p.rpartition("/")[::2])]):
            if len(probes) == MAX_FILES or (probes and time.monotonic() > deadline):
                break
            if path in firsts or self._size(path) <= left:
                left -= self._size(path)
                probes[path] = self._probe(path)
        return probes

    def _size(self, path: str) -> int:
        return sum(self.files.sizes[each] for each in (path, *self.companions.get(path, ())))

    def _probe(self, path: str) -> Probe:
        try:
            with self.open(path) as source:
                found = _read(source)
                if not found.sensors and holds_labels(source, moments=may_be_label_file(path)):
                    return Probe(is_labels=True)
                return found
        except InputError as error:
            return Probe(faults=(str(error),))


def _read(source: Source) -> Probe:
    try:
        reading = read_source(source)
    except InputError as error:
        source.file.seek(0)
        header = (head_text(source.file.read(HEAD_BYTES)) or "").partition("\n")[0]
        faults = tuple(map(str, error.problems[:3]))
        return Probe(faults=faults, has_spans=_LABEL_COLUMN.search(header) is not None)
    recording = reading.recording
    return Probe(
        reading.format,
        has_spans=bool(recording.spans),
        sensors=frozenset((s.kind, s.side, s.bone_conduction) for s in recording.streams),
        clock=recording.clock,
        start_s=recording.start_ns / 1e9 + recording.start_s,
        duration_s=recording.duration_s,
    )
