"""Drafts study.toml from the files in a folder."""

import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import PurePosixPath

import tomli_w

from ingest.formats.registry import UNKNOWN_FORMAT, read_source
from ingest.limits import Limits
from ingest.problems import InputError
from ingest.scratch import ScratchSpace
from ingest.source import Source
from ingest.study.folder import StudyFiles
from ingest.study.manifest import MANIFEST_NAME
from ingest.study.plan import side_role

_SENSOR = r"(acc|accel\w*|gyr|gyro\w*|mag|magnet\w*|imu|audio|mic|left|right|ppg|barometer)"
_PERSON = r"(p|s|sub|subj|subject|participant|user)?-?\d+"
_DEVICES = {
    "metawear": "MetaWear",
    "openwearable": "OpenEarable",
    "carp": "eSense",
    "openearable-oe": "OpenEarable 2",
    "openearable-dashboard": "OpenEarable 1",
}
_PROBED = 3  # files of each kind

_HEAD = """\
{title}description = ""
authors = []
license = "unspecified"  # an SPDX name, such as CC-BY-4.0
{device}placement = ""  # such as left-ear

# The files cannot show these two, so each starts at its strictest. Set them to what is true.
environment = "home"  # lab | workplace | public | home
consent = "aggregate"  # share | aggregate
"""


def draft_manifest(title: str, files: StudyFiles, limits: Limits) -> str:
    """A `[[files]]` entry for each kind of recording, with a note of what it still needs."""
    groups: dict[tuple[int, str], list[PurePosixPath]] = defaultdict(list)
    for name in files.sizes:
        path = PurePosixPath(name)
        if name != MANIFEST_NAME and not side_role(name) and not path.name.startswith("."):
            groups[len(path.parts), path.suffix.casefold()].append(path)
    entries: dict[str, str] = {}
    formats: Counter[str] = Counter()
    for paths in groups.values():
        found, faults = _probe(files, paths[:: -(-len(paths) // _PROBED)], limits)
        formats.update(found)
        if faults or set(found) - {UNKNOWN_FORMAT}:
            entries[_pattern(paths)] = _notes(faults)
    if not entries:
        raise InputError("No file here is a recording that EarShare can read. Check the folder.")
    named = [pattern for pattern in entries if "{participant}" in pattern]
    device = next((_DEVICES[name] for name, _ in formats.most_common() if name in _DEVICES), "")
    head = _HEAD.format(
        title=tomli_w.dumps({"title": title}), device=tomli_w.dumps({"device": device})
    )
    return head + "".join(
        f"\n[[files]]\n{tomli_w.dumps({'pattern': pattern})}{entries[pattern]}"
        for pattern in named or entries
    )


def _probe(
    files: StudyFiles, paths: Sequence[PurePosixPath], limits: Limits
) -> tuple[list[str], list[str]]:
    formats: list[str] = []
    faults: list[str] = []
    for name in map(str, paths):
        with ScratchSpace() as scratch, ExitStack() as resources:
            try:
                file = resources.enter_context(files.open(name, scratch))
                source = Source(name, file, limits=limits, scratch=scratch, resources=resources)
                formats.append(read_source(source).format)
            except InputError as error:
                faults = faults or list(map(str, error.problems[:3]))
    return formats, faults


def _notes(faults: Sequence[str]) -> str:
    lines = (textwrap.wrap(f"To do: {fault}", 96, break_on_hyphens=False) for fault in faults)
    return "".join(f"# {line}\n" for wrapped in lines for line in wrapped)


def _pattern(paths: Sequence[PurePosixPath]) -> str:
    suffix, depth = paths[0].suffix, len(paths[0].parts)
    # Leading folders that all files share, such as `data/`, are not people.
    fixed = 0
    while fixed < depth - 2 and len({path.parts[fixed] for path in paths}) == 1:
        if re.fullmatch(_PERSON, paths[0].parts[fixed], re.IGNORECASE):
            break
        fixed += 1
    folders = [*paths[0].parts[:fixed], *["{participant}", "{episode}"][: depth - 1 - fixed]]
    folders += ["*"] * (depth - 1 - len(folders))
    stems, prefix = [path.stem for path in paths], ""
    if depth == 1 and all(re.match(rf"{_PERSON}_.", stem, re.IGNORECASE) for stem in stems):
        stems, prefix = [stem.partition("_")[2] for stem in stems], "{participant}_"

    def each(pattern: str) -> bool:
        return all(re.fullmatch(pattern, stem, re.IGNORECASE) for stem in stems)

    if each(rf"{_SENSOR}|OpenEarable-.*"):
        return "/".join([*folders, f"{prefix}*{suffix}"])
    rest = ""
    if each(rf".+_{_SENSOR}"):
        stems, rest = [stem.rpartition("_")[0] for stem in stems], "_*"
    # A word that recurs from person to person names an activity. Labels are released, so any
    # other name, which could be a date or a person's, only tells episodes apart.
    recurring = len(set(stems)) <= len(stems) / (4 if rest else 2) and each(r"[^\W\d]+( [^\W\d]+)*")
    field = "{label}" if recurring or "{episode}" in folders else "{episode}"
    return "/".join([*folders, f"{prefix}{field}{rest}{suffix}"])
