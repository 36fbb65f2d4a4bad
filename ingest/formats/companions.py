"""Formats whose recording lies in several files with one stem: a header and its companions."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO

from ingest.errors import InputError
from ingest.reader_interface import Source

COMPANION_SUFFIXES = {
    ".vhdr": (".eeg", ".dat", ".vmrk"),  # BrainVision
    ".hea": (".dat", ".mat", ".atr"),  # WFDB
}


def header_names(name: str) -> list[str]:
    """Return the names that a file's header would have, if the file is a companion."""
    suffix = PurePosixPath(name).suffix
    return [
        name.removesuffix(suffix) + header
        for header, companions in COMPANION_SUFFIXES.items()
        if suffix.casefold() in companions
    ]


def companion_opener(
    name: str, open_named: Callable[[str], IO[bytes] | None]
) -> Callable[[str], IO[bytes] | None]:
    """Build `Source.open_companion` for the file `name`. Suffixes may be in capitals."""
    stem = name.removesuffix(PurePosixPath(name).suffix)
    return lambda suffix: open_named(stem + suffix) or open_named(stem + suffix.upper())


def read_companion(source: Source, suffixes: Iterable[str]) -> bytes | None:
    """Read the first companion that exists. A file name in a header is never opened."""
    for suffix in suffixes:
        if (file := source.open_companion(suffix)) is not None:
            return replace(source, file=file).read_all()
    return None


def missing_companion(source: Source, suffix: str) -> InputError:
    name = PurePosixPath(source.name).stem + suffix
    return InputError(
        f"this is a header, and its samples are not there. Put their file beside it, named {name}."
    )


def refuse_companion(source: Source) -> None:
    """Refuse a companion that was opened in place of the header beside it."""
    for header in map(PurePosixPath, header_names(source.name)):
        if source.open_companion(header.suffix) is not None:
            raise InputError(f"this file is part of a recording. Open {header.name} instead.")
