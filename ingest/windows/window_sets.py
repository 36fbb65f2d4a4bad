"""Sets of windows: in memory, or read when they are asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, Self, overload

import numpy as np
from numpy.typing import NDArray

from ingest.windows.gravity_frame import Values
from ingest.windows.options import WindowOptions
from ingest.windows.sample_reader import SampleReader
from ingest.windows.splits import By, Names, Rows, chosen_rows, fold_rows, split_rows
from ingest.windows.summary import WindowSummary

# What is kept of each window. `first` counts samples within its stretch.
PLACE = np.dtype(
    [("recording", "i4"), ("stretch", "i4"), ("first", "i8"), ("start_s", "f8"), ("label", "i4")]
)


class Origin(NamedTuple):
    study: str
    person: str
    episode: str


@dataclass(frozen=True, eq=False, repr=False)
class WindowSet:
    """What windows have in either form. Each array has an entry for each window."""

    options: WindowOptions
    channels: tuple[str, ...]
    """The name of each channel, such as `acc.x`."""
    units: tuple[str, ...]
    """The unit of each channel."""
    classes: tuple[str, ...]
    """The classes, in the order of their numbers. Parts of a set keep them all."""
    summary: WindowSummary
    """What was kept and left out when the windows were cut."""
    _origins: Sequence[Origin]
    _places: NDArray[np.void]

    @cached_property
    def y(self) -> Names:
        """The class: a common label, or else the study's own in lower case."""
        return np.array(self.classes, np.str_)[self.targets]

    @property
    def targets(self) -> NDArray[np.int64]:
        """The position of the class in `classes`."""
        return self._places["label"].astype(np.int64)

    @cached_property
    def groups(self) -> Names:
        """The person."""
        return self._of_recording([origin.person for origin in self._origins])

    @cached_property
    def study(self) -> Names:
        """The study."""
        return self._of_recording([origin.study for origin in self._origins])

    @cached_property
    def episode(self) -> Names:
        """The episode."""
        return self._of_recording([origin.episode for origin in self._origins])

    @property
    def recording(self) -> Rows:
        """The episode's position in the recordings, and so its row of their `index`."""
        return self._places["recording"].astype(np.intp)

    @property
    def start_s(self) -> NDArray[np.float64]:
        """The time of the first sample, as the episode's streams and spans count it."""
        return self._places["start_s"].copy()

    def folds(
        self, by: By = "participant", n: int | None = None, *, seed: int = 0
    ) -> list[tuple[Rows, Rows]]:
        """Return each fold's training and test positions, for scikit-learn's `cv`.

        Without `n`, each participant or study is left out in turn. Nobody is on both sides.
        """
        return fold_rows(self.groups, self.study, by, n, seed)

    def split(
        self, by: By = "participant", test_share: float = 0.2, *, seed: int = 0
    ) -> tuple[Self, Self]:
        """Return training and test windows, with nobody on both sides."""
        training, test = split_rows(self.groups, self.study, by, test_share, seed)
        return self._part(training), self._part(test)

    def __len__(self) -> int:
        return len(self._places)

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> tuple[Values, int]: ...

    @overload
    def __getitem__(self, index: slice | Sequence[int] | NDArray[Any]) -> Self: ...

    def __getitem__(self, index: Any) -> tuple[Values, int] | Self:
        """Return a window's samples and class number, or the part that a slice or mask picks."""
        if not isinstance(index, slice) and np.ndim(index) == 0:
            row = range(len(self))[index]
            return self._samples(row), int(self._places["label"][row])
        return self._part(chosen_rows(index, len(self)))

    def __iter__(self) -> Iterator[tuple[Values, int]]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        people = {self._origins[each].person for each in np.unique(self.recording).tolist()}
        return (
            f"<{type(self).__name__}: {len(self):,} × {len(self.channels)} channels × "
            f"{self.options.size:,} samples at {self.options.rate_hz:g} Hz, "
            f"{len(people):,} {'person' if len(people) == 1 else 'people'}, "
            f"classes: {', '.join(filter(None, self.classes)) or 'none'}>"
        )

    def _of_recording(self, names: list[str]) -> Names:
        return np.array(names, np.str_)[self.recording]

    def _samples(self, row: int) -> Values:
        raise NotImplementedError

    def _part(self, rows: Rows) -> Self:
        return replace(self, _places=self._places[rows])


@dataclass(frozen=True, eq=False, repr=False)
class Windows(WindowSet):
    """Windows in memory, for scikit-learn. They also work as a PyTorch `Dataset`."""

    X: Values
    """The samples, as float32 shaped (windows, channels, samples)."""

    def _samples(self, row: int) -> Values:
        return np.asarray(self.X[row])

    def _part(self, rows: Rows) -> Self:
        return replace(self, _places=self._places[rows], X=self.X[rows])


@dataclass(frozen=True, eq=False, repr=False)
class LazyWindows(WindowSet):
    """Windows whose samples stay in their files. They work as a PyTorch `Dataset`."""

    _reader: SampleReader

    @property
    def X(self) -> NoReturn:
        raise AttributeError(
            "Lazy windows have no X. Read them one at a time with w[i], some with "
            "w[:1000].load().X, or all with w.load().X."
        )

    def load(self) -> Windows:
        """Read these windows into memory."""
        about = (self.options, self.channels, self.units, self.classes, self.summary)
        return Windows(*about, self._origins, self._places, self._read(slice(None)))

    def __getitems__(self, rows: Sequence[int]) -> list[tuple[Values, int]]:
        """Read a batch for PyTorch's `DataLoader`."""
        return list(zip(self._read(list(rows)), self._places["label"][rows].tolist(), strict=True))

    def _samples(self, row: int) -> Values:
        return np.asarray(self._read([row])[0])

    def _read(self, rows: slice | list[int]) -> Values:
        places = self._places[rows]
        return self._reader.read(places["stretch"], places["first"])
