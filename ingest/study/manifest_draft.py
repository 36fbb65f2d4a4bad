"""Drafts study.toml from the files in a folder."""

import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import PurePosixPath

import tomli_w

from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError
from ingest.formats.registry import UNKNOWN_FORMAT, read_source
from ingest.input_limits import Limits
from ingest.reader_interface import Source
from ingest.study.file_grouping import metadata_role
from ingest.study.file_patterns import match_path
from ingest.study.folder_or_zip import StudyFiles
from ingest.study.manifest import MANIFEST_NAME

_SENSOR = (
    r"(acc|accel\w*|gyr|gyro\w*|mag|magnet\w*|imu|audio|mic|left|right|ppg|barometer|location)"
)
_PERSON = r"(?!day|session|trial|take|run|rec|walk|week|test|sitting)[a-z]{0,11}[-_]?\d{1,5}"
_DEVICES = {
    "metawear": "MetaWear",
    "openwearable": "OpenEarable",
    "carp": "eSense",
    "openearable-oe": "OpenEarable 2",
    "openearable-dashboard": "OpenEarable 1",
}
_FILES_TO_PROBE = 3  # files of each kind

_TEMPLATE = """\
{title}description = ""
authors = []
license = "unspecified"  # an SPDX name, such as CC-BY-4.0
{device}placement = ""  # such as left-ear

# The files cannot show these two, so each starts at its strictest. Set them to what is true.
environment = "home"  # lab | workplace | public | home
consent = "aggregate"  # share | aggregate
"""


def draft_manifest(
    title: str, files: StudyFiles, limits: Limits, scratch: ScratchSpace | None = None
) -> str:
    """Draft study.toml, with a `[[files]]` entry and to-do notes for each kind of recording."""
    groups: dict[tuple[int, str], list[PurePosixPath]] = defaultdict(list)
    for name in files.sizes:
        path = PurePosixPath(name)
        if name != MANIFEST_NAME and not metadata_role(name) and not path.name.startswith("."):
            groups[len(path.parts), path.suffix.casefold()].append(path)
    entries: dict[str, str] = {}
    formats: Counter[str] = Counter()
    for paths in groups.values():
        found, faults = _probe(files, paths[:: -(-len(paths) // _FILES_TO_PROBE)], limits, scratch)
        formats.update(found)
        if faults or set(found) - {UNKNOWN_FORMAT}:
            pattern = _guess_pattern(paths)
            entries[pattern] = _participants_comment(pattern, paths) + _todo_comments(faults)
    if not entries:
        raise InputError("No file here is a recording that EarShare can read. Check the folder.")
    named = [pattern for pattern in entries if "{participant}" in pattern]
    device = next((_DEVICES[name] for name, _ in formats.most_common() if name in _DEVICES), "")
    head = _TEMPLATE.format(
        title=tomli_w.dumps({"title": title}), device=tomli_w.dumps({"device": device})
    )
    return head + "".join(
        f"\n[[files]]\n{tomli_w.dumps({'pattern': pattern})}{entries[pattern]}"
        for pattern in named or entries
    )


def _probe(
    files: StudyFiles, paths: Sequence[PurePosixPath], limits: Limits, space: ScratchSpace | None
) -> tuple[list[str], list[str]]:
    formats: list[str] = []
    faults: list[str] = []
    for name in map(str, paths):
        with ExitStack() as resources:
            scratch = space or resources.enter_context(ScratchSpace())
            try:
                file = resources.enter_context(files.open(name, scratch))
                source = Source(name, file, limits=limits, scratch=scratch, resources=resources)
                formats.append(read_source(source).format)
            except InputError as error:
                faults = faults or list(map(str, error.problems[:3]))
    return formats, faults


def _todo_comments(faults: Sequence[str]) -> str:
    lines = (textwrap.wrap(f"To do: {fault}", 96, break_on_hyphens=False) for fault in faults)
    return "".join(f"# {line}\n" for wrapped in lines for line in wrapped)


def _guess_pattern(paths: Sequence[PurePosixPath]) -> str:
    """Guess a file pattern from the values of each folder and each part of the file name."""
    stems = [path.stem for path in paths]
    levels = [list(names) for names in zip(*(path.parts[:-1] for path in paths), strict=True)]
    folders, ending = len(levels), ""
    if 2 * sum(_all_match(f"{_SENSOR}|OpenEarable-.*", [stem]) for stem in stems) > len(stems):
        ending = "*"
    else:
        if _all_match(f".+_{_SENSOR}", stems):
            stems, ending = [stem.rpartition("_")[0] for stem in stems], "_*"
        cuts = ([stem.split("_", 1) for stem in stems], [stem.rsplit("_", 1) for stem in stems])
        if not any(_all_match(_PERSON, names) for names in levels) and _all_match(".+_.+", stems):
            halves = [[list(half) for half in zip(*cut, strict=True)] for cut in cuts]
            levels += next(
                (h for at, h in enumerate(halves) if _all_match(_PERSON, h[at])), [stems]
            )
        else:
            levels.append(stems)

    people = [at for at, names in enumerate(levels) if _all_match(_PERSON, names)]
    people += [at for at, names in enumerate(levels[:folders]) if len(set(names)) > 1]
    free = ["{episode}", "{label}"]
    fields = []
    for at, names in enumerate(levels):
        if people and at == people[0]:
            fields.append("{participant}")
        elif at < folders and len(set(names)) == 1:
            fields.append(names[0])
        else:
            # A word that recurs from person to person names an activity. Labels are released, so
            # any other name, which could be a date or a person's, only tells episodes apart.
            owners = levels[people[0]] if people else names
            recurs = len(set(zip(names, owners, strict=True))) > len(set(names))
            wanted = (
                "{label}" if recurs and _all_match(r"[^\W\d]+( [^\W\d]+)*", names) else "{episode}"
            )
            fields.append(free.pop(free.index(wanted)) if wanted in free else "*")
    return "/".join([*fields[:folders], "_".join(fields[folders:]) + ending + paths[0].suffix])


def _all_match(pattern: str, names: Sequence[str]) -> bool:
    return all(re.fullmatch(pattern, name, re.IGNORECASE) for name in names)


def _participants_comment(pattern: str, paths: Sequence[PurePosixPath]) -> str:
    matches = filter(None, (match_path(pattern, str(path)) for path in paths))
    people = sorted({match.participant for match in matches} - {""})
    listed = ", ".join(people[:8]) + ", …" * (len(people) > 8)
    return f"# Check that these are the people: {listed or 'one person, for all files'}\n"
