"""Checkouts and studies on the researcher's disk, as a sequence of recordings."""

import csv
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, overload

import numpy as np
import polars as pl

from collectors.checkouts import CheckoutPreview
from ingest.common_labels.mapping import ensure_common_labels
from ingest.common_labels.vocabulary import built_in_vocabulary
from ingest.errors import InputError, Problem, quoted
from ingest.exports.checkout_folder import RECORD_SUFFIX, SavedEpisode, episodes_listed_in
from ingest.exports.episode_index import index_row, index_table
from ingest.hdf5 import open_recording, read_lazily, read_recording
from ingest.recording import Recording
from ingest.windows.labelling import has_label
from ingest.windows.options import Frame, Missing, Mixed, Unlabelled, WindowOptions
from ingest.windows.splits import By, Names, chosen_rows, fold_rows, split_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ingest.windows.window_sets import LazyWindows, Windows

Texts = str | Iterable[str]


class CheckoutFolder:
    """A checkout's folder. A temporary one is private, and goes on `release`, disuse or exit."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.released = False
        self._remove = None
        if path is None:
            self.path = Path(tempfile.mkdtemp(prefix="earshare-")).absolute()  # mode 700
            self._remove = weakref.finalize(self, _remove, self.path, os.getpid())
        else:
            self.path = Path(path).expanduser().absolute()  # a notebook may change directory
            self.path.mkdir(parents=True, exist_ok=True)

    def release(self) -> None:
        """Delete the folder if it is temporary. One that the caller named stays."""
        if self._remove:
            self.released = True
            self._remove()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remove": None}  # a copy in a worker process does not own the files


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker must not take the files from its parent
        shutil.rmtree(path, ignore_errors=True)


@dataclass(frozen=True)
class EpisodeDetails:
    """What is known of an episode apart from its HDF5 file."""

    names: Mapping[str, str] = field(default_factory=dict)  # attributes that the file may lack
    files: tuple[str, ...] = ()
    row: Mapping[str, Any] | None = None  # of the index

    @classmethod
    def of(cls, saved: SavedEpisode) -> Self:
        names = {"study": saved.study, "participant": saved.participant, "episode": saved.episode}
        names["person"] = saved.participant
        return cls(names, tuple(saved.entry["files"]), saved.entry.get("index"))


@dataclass(frozen=True, eq=False, repr=False)
class Recordings(Sequence[Recording]):
    """A `Recording` for each episode, read from its file each time that it is asked for.

    `load` and `Client.checkout` return one. A slice, a mask, a list of positions or a Polars
    condition on `index` picks a part.
    """

    paths: tuple[Path, ...]
    participants: Mapping[str, Mapping[str, str]]  # released attributes, by pseudonym
    offer: CheckoutPreview
    _folder: CheckoutFolder
    _details: Mapping[Path, EpisodeDetails] = field(default_factory=dict)
    _converted: CheckoutFolder | None = None  # HDF5 copies of episodes in other formats

    @classmethod
    def of(cls, files: Sequence[Path], offer: CheckoutPreview, folder: CheckoutFolder) -> Self:
        tables = (path for path in files if path.name.endswith(".participants.csv"))
        episodes = tuple(path for path in files if path.suffix == ".h5")
        records = (path for path in files if path.name.endswith(RECORD_SUFFIX))
        listed = (saved for record in records for saved in episodes_listed_in(record))
        details = {saved.files[0]: EpisodeDetails.of(saved) for saved in listed}
        return cls(episodes, read_participant_tables(tables), offer, folder, details)

    @property
    def levels(self) -> Mapping[str, str]:
        """The level of each data type. `offer.shares` has each study's, with the reasons."""
        return self.offer.levels

    @property
    def terms(self) -> tuple[str, ...]:
        return self.offer.terms

    @property
    def folder(self) -> Path:
        """The checkout's folder, which also has each licence, citation and record of transforms."""
        return self._folder.path

    @cached_property
    def index(self) -> pl.DataFrame:  # type: ignore[override]
        """A Polars table with a row for each episode, in order."""
        return index_table(map(self._index_row, self.paths))

    def select(self, *, study: Texts = (), participant: Texts = (), label: Texts = ()) -> Self:
        """Keep the episodes of these studies and participants that have one of these labels.

        A label may be a study's own, a common one, or a parent of that.
        """
        kept = np.ones(len(self), bool)
        for column, given in (("study", study), ("participant", participant)):
            known = self.index[column].unique().sort().to_list() if (names := _texts(given)) else []
            if unknown := [name for name in names if name not in known]:
                raise InputError(
                    f"There is no {column} {quoted(unknown[0])}. Use: {', '.join(known[:30])}."
                )
            if names:
                kept &= self.index[column].is_in(names).to_numpy()
        if labels := _texts(label):
            self._check_labels(labels)
        for position in np.flatnonzero(kept).tolist() if labels else ():
            kept[position] = has_label(self.read_lazily(position), labels)
        return self[kept]

    @overload
    def windows(
        self,
        seconds: float = ...,
        step_s: float | None = ...,
        rate_hz: float = ...,
        sensors: Sequence[str] = ...,
        *,
        classes: Sequence[str] | None = ...,
        ignore: Sequence[str] = ...,
        frame: Frame = ...,
        mixed: Mixed = ...,
        unlabelled: Unlabelled | None = ...,
        missing: Missing = ...,
        lazy: Literal[False] = ...,
    ) -> "Windows": ...

    @overload
    def windows(self, *arguments: Any, lazy: Literal[True], **options: Any) -> "LazyWindows": ...

    def windows(  # type: ignore[misc]
        self,
        seconds: float = 4.0,
        step_s: float | None = None,
        rate_hz: float = 50.0,
        sensors: Sequence[str] = ("acc",),
        *,
        classes: Sequence[str] | None = None,
        ignore: Sequence[str] = (),
        frame: Frame = "device",
        mixed: Mixed = "drop",
        unlabelled: Unlabelled | None = None,
        missing: Missing = "drop",
        lazy: bool = False,
    ) -> "Windows | LazyWindows":
        """Cut the episodes into labelled windows at one rate, never across a gap.

        Args:
            seconds: A window's length.
            step_s: The time from one window's start to the next's. By default none overlap.
            rate_hz: The rate to resample to, without aliasing.
            sensors: Kinds such as `acc`, signals such as `acc_left`, or channels such as `acc.z`.
            classes: The classes to keep. A label counts as its nearest parent among them.
            ignore: Labels whose spans count as if they were not there, such as `step`.
            frame: `device` keeps the sensor's axes. `gravity` turns each window so that z is up.
            mixed: For a window with several labels, or partly with none: `drop` it, or give it
                the label of the `majority` of its samples.
            unlabelled: `drop` a window that has no label, or `keep` it with a blank class. By
                default they are kept only if no episode has a label.
            missing: For an episode that lacks a sensor: `drop` it, fill in `nan`, or raise an
                `error`.
            lazy: Leave the samples in their files until they are asked for.
        """
        from ingest.windows.cutting import plan_windows  # SciPy is slow to import

        rules = (classes, ignore, frame, mixed, unlabelled, missing)
        planned = plan_windows(self, WindowOptions(seconds, step_s, rate_hz, sensors, *rules))
        return planned if lazy else planned.load()

    def split(
        self, by: By = "participant", test_share: float = 0.2, *, seed: int = 0
    ) -> tuple[Self, Self]:
        """Return training and test episodes, with nobody on both sides."""
        training, test = split_rows(*self._people_and_studies(), by, test_share, seed)
        return self[training], self[test]

    def folds(
        self, by: By = "participant", n: int | None = None, *, seed: int = 0
    ) -> list[tuple[Self, Self]]:
        """Return each fold's training and test episodes. Without `n`, each is left out in turn."""
        folds = fold_rows(*self._people_and_studies(), by, n, seed)
        return [(self[training], self[test]) for training, test in folds]

    def plot(
        self,
        signals: str | Sequence[str] | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
        *,
        limit: int = 4,
    ) -> "Figure":
        """Draw the first `limit` episodes as `Recording.plot` does, in one matplotlib figure."""
        from ingest.display.plots import plot_recordings

        return plot_recordings(self, signals, start_s, end_s, limit=limit)

    def read_lazily(self, position: int, /) -> Recording:
        """Return an episode whose samples and `stamps_s` stay in the file until they are sliced."""
        return self._read(self.paths[position], read_lazily)

    def __len__(self) -> int:
        return len(self.paths)

    @overload
    def __getitem__(self, index: int) -> Recording: ...

    @overload
    def __getitem__(self, index: slice | Iterable[int] | pl.Expr) -> Self: ...

    def __getitem__(self, index: Any) -> Recording | Self:
        if isinstance(index, pl.Expr):
            index = self.index.select(index.fill_null(False)).to_series()
        if isinstance(index, slice | Iterable):
            rows = chosen_rows(index, len(self))
            return replace(self, paths=tuple(self.paths[row] for row in rows))
        return self._read(self.paths[index])

    def __iter__(self) -> Iterator[Recording]:
        return map(self._read, self.paths)

    def __repr__(self) -> str:
        levels = "".join(f", {name}: {level}" for name, level in self.levels.items())
        return f"<Recordings: {len(self):,} episode{'' if len(self) == 1 else 's'}{levels}>"

    def _repr_html_(self) -> str:
        from ingest.display.summaries import recordings_html

        return recordings_html(self.index)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove a temporary folder, which slices share. What was read stays usable."""
        for folder in filter(None, [self._folder, self._converted]):
            folder.release()

    def _read(self, path: Path, reader: Callable[[Path], Recording] = read_recording) -> Recording:
        self._check_open()
        with _explained(path):
            return self._named(reader(path), path)

    def _check_open(self) -> None:
        if self._folder.released or (self._converted and self._converted.released):
            raise ValueError(
                "This checkout was closed, and its temporary files are gone. "
                "Check out again, with a folder to keep them."
            )

    def _named(self, recording: Recording, path: Path) -> Recording:
        names = self._details.get(path, EpisodeDetails()).names
        return ensure_common_labels(
            replace(recording, attributes={**names, **recording.attributes})
        )

    def _check_labels(self, labels: Sequence[str]) -> None:
        """Refuse what is probably a typing error: no common label, and no episode's."""
        for label in (each for each in labels if not built_in_vocabulary().find(each)):
            if not any(has_label(self.read_lazily(row), [label]) for row in range(len(self))):
                known = sorted({each for own in self.index["labels"] for each in own})
                raise InputError(
                    f"There is no label {quoted(label)}. Use: {', '.join(known[:30])}."
                )

    def _index_row(self, path: Path) -> Mapping[str, Any]:
        details = self._details.get(path, EpisodeDetails(files=(path.name,)))
        if details.row:
            return details.row
        self._check_open()
        with _explained(path), open_recording(path) as recording:
            return index_row(self._named(recording, path), details.files)

    def _people_and_studies(self) -> tuple[Names, Names]:
        people, studies = (np.array(self.index[c].to_list(), np.str_) for c in ("person", "study"))
        return people, studies


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.in_file(str(path)) from None
    except FileNotFoundError:
        raise
    except (OSError, KeyError) as error:
        message = f"this episode cannot be read ({error}). Check it out again."
        raise InputError(Problem(message, str(path))) from error


def _texts(given: Texts) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def read_participant_tables(tables: Iterable[Path]) -> dict[str, dict[str, str]]:
    participants = {}
    for path in tables:
        with path.open(encoding="utf-8", newline="") as file:
            (_, *titles), *rows = csv.reader(file)
        for pseudonym, *cells in rows:
            participants[pseudonym] = dict(zip(titles, cells, strict=True))
    return participants
