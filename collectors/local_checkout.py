"""A checkout on the researcher's disk, as a sequence of recordings."""

import csv
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, overload

from collectors.checkouts import CheckoutPreview
from ingest.hdf5 import read_recording
from ingest.recording import Recording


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


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker must not take the files from its parent
        shutil.rmtree(path, ignore_errors=True)


@dataclass(frozen=True, eq=False, repr=False)
class Recordings(Sequence[Recording]):
    """A `Recording` for each episode, read from its file each time that it is asked for."""

    paths: tuple[Path, ...]
    participants: Mapping[str, Mapping[str, str]]  # released attributes, by pseudonym
    offer: CheckoutPreview
    _folder: CheckoutFolder

    @classmethod
    def of(cls, files: Sequence[Path], offer: CheckoutPreview, folder: CheckoutFolder) -> Self:
        tables = (path for path in files if path.name.endswith(".participants.csv"))
        episodes = tuple(path for path in files if path.suffix == ".h5")
        return cls(episodes, _read_participants(tables), offer, folder)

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

    def __len__(self) -> int:
        return len(self.paths)

    @overload
    def __getitem__(self, index: int) -> Recording: ...

    @overload
    def __getitem__(self, index: slice) -> Self: ...

    def __getitem__(self, index: int | slice) -> Recording | Self:
        if isinstance(index, slice):
            return replace(self, paths=self.paths[index])
        return self._read(self.paths[index])

    def __iter__(self) -> Iterator[Recording]:
        return map(self._read, self.paths)

    def __repr__(self) -> str:
        levels = "".join(f", {name}: {level}" for name, level in self.levels.items())
        return f"<Recordings: {len(self):,} episode{'' if len(self) == 1 else 's'}{levels}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove a temporary folder, which slices share. What was read stays usable."""
        self._folder.release()

    def _read(self, path: Path) -> Recording:
        if self._folder.released:
            raise ValueError(
                "This checkout was closed, and its temporary files are gone. "
                "Check out again, with a folder to keep them."
            )
        return read_recording(path)


def _read_participants(tables: Iterable[Path]) -> dict[str, dict[str, str]]:
    participants = {}
    for path in tables:
        with path.open(encoding="utf-8", newline="") as file:
            (_, *titles), *rows = csv.reader(file)
        for pseudonym, *cells in rows:
            participants[pseudonym] = dict(zip(titles, cells, strict=True))
    return participants
