"""What a file's name says about its part in a study."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePosixPath

from ingest.formats.companions import COMPANION_SUFFIXES

_PARTICIPANTS_FILE = re.compile(
    r"(participants|participant\.|subjects|consent).*(csv|tsv|txt|xlsx?|ods)", re.IGNORECASE
)
_NOTES = re.compile(
    r"(.*[ _-])?(meta(data)?|info|readme|notes?|settings|config|tags|licen[cs]e)|device|time",
    re.IGNORECASE,
)


def may_hold_consent(path: str) -> bool:
    return _PARTICIPANTS_FILE.fullmatch(path.rpartition("/")[2]) is not None


def is_notes(path: str) -> bool:
    """Tell whether a file is named like those in which an app describes its export."""
    return _NOTES.fullmatch(PurePosixPath(path).stem) is not None


def find_companions(paths: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Return the companions of each header, such as a BrainVision file's samples and markers."""
    by_stem: dict[str, list[str]] = defaultdict(list)
    for path in sorted(paths):
        by_stem[path.rpartition(".")[0]].append(path)
    return {
        header: tuple(path for path in group if suffix_of(path) in wanted)
        for group in by_stem.values()
        for header in group
        if (wanted := COMPANION_SUFFIXES.get(suffix_of(header)))
    }


def suffix_of(path: str) -> str:
    return PurePosixPath(path).suffix.casefold()
