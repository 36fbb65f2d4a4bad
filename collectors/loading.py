"""Opens checkouts and local studies as one `Recordings`."""

import json
import os
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import polars as pl

from collectors.checkouts import CheckoutPreview, DataTypeDecision
from collectors.local_checkout import (
    CheckoutFolder,
    EpisodeDetails,
    Recordings,
    read_participant_tables,
)
from ingest.common_labels.mapping import with_common_labels
from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, Problem, quoted
from ingest.exports.checkout_folder import RECORD_SUFFIX, list_episodes, read_episode
from ingest.hdf5 import write_recording
from ingest.input_limits import Limits
from ingest.recording import Recording
from ingest.study.folder_or_zip import open_study
from ingest.study.manifest import MANIFEST_NAME
from ingest.study.validation import check_participants, group_warnings, load_plan, read_episodes

PathLike = str | os.PathLike[str]

_LEVELS = ("none", "aggregate", "features", "reduced", "full")
_WARNINGS_SHOWN = 3


def load(folder: PathLike | Iterable[PathLike]) -> Recordings:
    """Open a checkout in any format, a local study, a folder of those, or a list of them.

    Anything that is not HDF5 is converted once, into a private temporary folder that goes when the
    result is closed or dropped. Raises `InputError` with every problem of a local study's files.
    """
    given = [folder] if isinstance(folder, str | os.PathLike) else list(folder)
    roots = [Path(each).expanduser().resolve() for each in given]
    sources = list(dict.fromkeys(source for root in roots for source in _sources_in(root)))
    if not sources:
        raise InputError("There is nothing to load. Name a checkout or a study's folder.")
    loader = _Loader()
    try:
        for source, name in zip(sources, _distinct_names(sources), strict=True):
            if _is_checkout(source):
                loader.add_checkout(source)
            else:
                loader.add_study(source, name, alone=len(sources) == 1)
            loader.origins += [name] * (len(loader.details) - len(loader.origins))
    except BaseException:  # a notebook keeps the traceback, which would keep the files
        if loader.converted:
            loader.converted.release()
        raise
    home = CheckoutFolder(roots[0] if roots[0].is_dir() else roots[0].parent)
    paths = tuple(loader.details)
    offer = _offer(loader.decisions, len(paths))
    found = Recordings(paths, loader.participants, offer, home, loader.details, loader.converted)
    if len(sources) > 1:
        _warn_of_unlinked_copies(found, loader.origins)
    return found


def _is_checkout(path: Path) -> bool:
    return any(path.glob(f"[!.]*{RECORD_SUFFIX}"))


def _sources_in(path: Path) -> list[Path]:
    """Return the checkout or study at this path, or else those directly inside it."""

    def is_source(each: Path) -> bool:
        return (each / MANIFEST_NAME).is_file() or _is_checkout(each)

    if not path.exists():
        raise InputError(Problem("there is no such folder. Check the path.", str(path)))
    if path.is_file() and path.suffix.lower() != ".zip":
        message = "this is a file. Load the folder that it is in, or read it with `read_file`."
        raise InputError(Problem(message, str(path)))
    if path.is_file() or is_source(path):
        return [path]
    if inside := sorted(each for each in path.iterdir() if each.is_dir() and is_source(each)):
        return inside
    message = (
        f"this is no checkout, which has a SLUG{RECORD_SUFFIX}, and no study, which has a "
        f"{MANIFEST_NAME}. For a folder of recordings, run `earshare init` on it first."
    )
    raise InputError(Problem(message, str(path)))


def _distinct_names(paths: Sequence[Path]) -> Iterator[str]:
    """Name each path by as few of its last parts as tell it from the others."""
    for path in paths:
        for count in range(1, len(path.parts) + 1):
            if sum(other.parts[-count:] == path.parts[-count:] for other in paths) == 1:
                break
        yield "/".join(path.parts[-count:])


@dataclass
class _Loader:
    details: dict[Path, EpisodeDetails] = field(default_factory=dict)
    participants: dict[str, dict[str, str]] = field(default_factory=dict)
    decisions: list[DataTypeDecision] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)  # the name of each episode's source
    converted: CheckoutFolder | None = None
    _seen: set[tuple[str, str]] = field(default_factory=set)

    def add_checkout(self, folder: Path) -> None:
        for saved in list_episodes(folder):
            if (saved.study, saved.episode) in self._seen:
                raise InputError(
                    Problem(
                        f"another of the folders also has episodes of {saved.study} that this one "
                        "has, so they would count twice. Load only one of the two.",
                        str(folder),
                    )
                )
            self._seen.add((saved.study, saved.episode))
            path = saved.files[0]
            stored = path if path.suffix == ".h5" else self._convert(read_episode(saved))
            self.details[stored] = EpisodeDetails.of(saved)
        for path in sorted(folder.glob(f"[!.]*{RECORD_SUFFIX}")):
            record = json.loads(path.read_bytes())
            self.decisions += (
                DataTypeDecision(
                    record["study"],
                    each["data_type"],
                    each["level"],
                    "" if each["form"] == "not released" else each["form"],
                    tuple(reason["text"] for reason in each["reasons"]),
                )
                for each in record["decisions"]
            )
            if record["participants"]:  # or else the table is left from an earlier checkout
                table = path.with_name(path.name.replace(RECORD_SUFFIX, ".participants.csv"))
                self.participants |= read_participant_tables(filter(Path.is_file, [table]))

    def add_study(self, path: Path, name: str, *, alone: bool) -> None:
        limits = Limits.from_environment()
        with open_study(path, limits) as files:
            if any(each.endswith(RECORD_SUFFIX) for each in files.sizes) and path.is_file():
                raise InputError(Problem("this is a zipped checkout. Unzip it first.", str(path)))
            manifest, plan = load_plan(files)
            problems, notes = list(plan.problems), list(plan.warnings)

            def person(who: str) -> str:
                """Name someone. "P1" of two studies are two people, unless in one pool."""
                if alone:
                    return who
                return f"{manifest.pool}/{who}".casefold() if manifest.pool else f"{name}/{who}"

            about = {
                "study": name,
                "title": manifest.title,
                "authors": "; ".join(manifest.authors),
                "license": manifest.license,
                "simulated": json.dumps(manifest.simulated),
                "device": manifest.device,
                "placement": manifest.placement,
                "environment": str(manifest.environment),
            }
            if table := plan.participants_table:
                with ScratchSpace() as scratch, files.open(table, scratch) as file:
                    rows, report = check_participants(
                        manifest, table, file, plan.participants, limits
                    )
                problems += report.problems
                for who, row in rows.items():
                    self.participants.setdefault(person(who), {}).update(row.attributes)
            for read in read_episodes(files, manifest, plan, limits):
                problems += [problem for report in read.files for problem in report.problems]
                notes += [warning for report in read.files for warning in report.warnings]
                if read.recording and not problems:
                    who, paths = read.plan.participant, read.plan.paths
                    own = {"participant": who, "person": person(who), "episode": paths[0]}
                    attributes = {**read.recording.attributes, **about, **own}
                    recording = replace(read.recording.from_first_sample(), attributes=attributes)
                    stored = self._convert(with_common_labels(recording, manifest.labels))
                    self.details[stored] = EpisodeDetails(files=paths)
        if problems:
            raise InputError(*(replace(p, file=f"{name}/{p.file}".rstrip("/")) for p in problems))
        _warn(path, group_warnings(notes))

    def _convert(self, recording: Recording) -> Path:
        self.converted = self.converted or CheckoutFolder(None)
        write_recording(recording, path := self.converted.path / f"{len(self.details)}.h5")
        return path


def _warn(study: Path, notes: Sequence[Problem]) -> None:
    if notes:
        more = len(notes) - _WARNINGS_SHOWN
        lines = [f"Reading {study.name} gave warnings:", *map(str, notes[:_WARNINGS_SHOWN])]
        lines += [f"`earshare validate` shows {more:,} more."] * (more > 0)
        warnings.warn("\n  ".join(lines), stacklevel=4)


def _warn_of_unlinked_copies(recordings: Recordings, origins: Sequence[str]) -> None:
    """Warn of one study from two sources, under names for its people that cannot be matched."""
    index = recordings.index.with_columns(origin=pl.Series(origins, dtype=pl.String))
    by_title = defaultdict(list)
    for (origin, _), rows in index.with_row_index().group_by(
        "origin", "study", maintain_order=True
    ):
        title = recordings.read_lazily(rows["index"][0]).attributes.get("title")
        by_title[title].append((origin, set(rows["person"])))
    for title, copies in by_title.items():
        for (one, people), (other, others) in combinations(copies, 2):
            if title and one != other and people.isdisjoint(others):
                warnings.warn(
                    f"{one} and {other} both hold the study {quoted(title)}, with no person in "
                    "common. If those are the same people under other names, they will be on both "
                    "sides of a split. Then load only one of the two.",
                    stacklevel=3,
                )
                break


def _offer(decisions: Sequence[DataTypeDecision], episodes: int) -> CheckoutPreview:
    """Rebuild as much of a checkout's preview as its folder records."""
    ranked = sorted(decisions, key=lambda each: (bool(each.form), -_LEVELS.index(each.level)))
    levels = {each.data_type: each.level for each in ranked}  # the lowest that was released
    return CheckoutPreview(dict(sorted(levels.items())), episodes, tuple(decisions), (), (), (), {})
