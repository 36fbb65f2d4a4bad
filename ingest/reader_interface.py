"""The input, options and result of a file reader."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import IO

from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import Problem
from ingest.input_limits import Limits
from ingest.recording import Recording


@dataclass(frozen=True)
class ReadOptions:
    """What the contributor says about a file: a `[[files]]` entry, or the options of `inspect`."""

    # A name for each column in order, or new names for some of the header's. "" leaves one out.
    columns: tuple[str, ...] | Mapping[str, str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    rate_hz: float | None = None
    encoding: str | None = None
    decimal: str | None = None
    bone_conduction: bool = False


@dataclass(frozen=True)
class Source:
    """An open, seekable file and everything that reading it needs."""

    name: str
    file: IO[bytes]
    options: ReadOptions = field(default_factory=ReadOptions)
    limits: Limits = field(default_factory=Limits)
    scratch: ScratchSpace = field(default_factory=ScratchSpace)
    # Samples may stay in the file. Whatever they need is closed by the owner of this stack.
    resources: ExitStack = field(default_factory=ExitStack)
    warnings: list[Problem] = field(default_factory=list)
    archive_depth: int = 0
    # Opens the file beside this one that has the same stem and the given suffix, if there is one.
    open_companion: Callable[[str], IO[bytes] | None] = lambda suffix: None
    # The options that a reader has applied, as "rate_hz" or "units.acc". Any other is refused.
    used_options: set[str] = field(default_factory=set)
    # The options are those of several files, so each need not have every sensor that they name.
    shared_options: bool = False
    # Whose the file's parts say they are, by the field that says so.
    people: dict[str, str] = field(default_factory=dict)

    @property
    def size(self) -> int:
        size = self.file.seek(0, os.SEEK_END)
        self.file.seek(0)
        return size

    def read_all(self) -> bytes:
        self.limits.check("parsed_bytes", self.size, "the size in bytes")
        return self.file.read()

    def warn(self, message: str, line: int | None = None) -> None:
        warning = Problem(message, self.name, line)
        if warning not in self.warnings:
            self.warnings.append(warning)


@dataclass(frozen=True)
class ReadResult:
    """A file's recording, the name of its format, and a warning for each guess or oddity."""

    format: str
    recording: Recording
    warnings: tuple[Problem, ...] = ()
