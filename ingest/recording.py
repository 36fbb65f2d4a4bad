"""The `Recording` model: one episode's streams and labelled spans, in standard units."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ingest.sample_rates import Floats, format_rate, measure_rate_hz, unbroken_runs
from ingest.stream_kinds import ARBITRARY_UNIT, STANDARD_UNITS, Kind

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    from matplotlib.figure import Figure

BLOCK_VALUES = 1 << 19
SIDES = ("", "left", "right")
_FIXED_CHANNELS = {kind: kind.spec.channels for kind in Kind}


class Clock(StrEnum):
    """The clock that `Recording.start_ns` counts from."""

    UNIX = "unix"
    DEVICE = "device"
    NONE = "none"


class Samples(Protocol):
    """Rows of samples that may still be in a file. A NumPy array is the simplest case."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, rows: slice, /) -> NDArray[Any]: ...


def default_channels(kind: Kind, count: int) -> tuple[str, ...]:
    if fixed := _FIXED_CHANNELS.get(kind):
        return fixed[:count]
    return tuple(f"ch{number}" for number in range(1, count + 1))


def channel_units(kind: Kind, channels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple("m" if name == "altitude_m" else STANDARD_UNITS[kind] for name in channels)


class _Sampled:
    """Rows of samples with a time for each."""

    samples: Samples
    channels: tuple[str, ...]
    rate_hz: float
    start_s: float
    stamps_s: Floats | None

    def __len__(self) -> int:
        return self.samples.shape[0]

    @property
    def values(self) -> NDArray[Any]:
        """Every sample, in memory."""
        return self.samples[:]

    @property
    def times_s(self) -> Floats:
        if self.stamps_s is not None:
            return self.stamps_s
        return self.start_s + np.arange(len(self), dtype=np.float64) / self.rate_hz

    @property
    def end_s(self) -> float:
        """One sample period after the last sample."""
        if self.stamps_s is None:
            return self.start_s + len(self) / self.rate_hz
        return float(self.stamps_s[-1]) + (1 / self.rate_hz if self.rate_hz else 0.0)

    def runs(self) -> list[slice]:
        """Return the stretches of samples between gaps."""
        if self.stamps_s is None:
            return [slice(0, len(self))]
        return unbroken_runs(self.stamps_s, self.rate_hz)

    def blocks(self) -> Iterator[NDArray[Any]]:
        """Yield the samples in pieces of bounded size."""
        rows = max(1, BLOCK_VALUES // len(self.channels))
        for first in range(0, len(self), rows):
            yield self.samples[first : first + rows]


@dataclass(frozen=True, eq=False)
class Stream(_Sampled):
    """One sensor's samples, a row for each. Build it with `timed` or `regular`."""

    kind: Kind
    samples: Samples
    channels: tuple[str, ...]
    rate_hz: float
    start_s: float
    stamps_s: Floats | None = None  # None: evenly spaced from `start_s`
    side: str = ""
    bone_conduction: bool = False
    calibrated: bool = True  # False: in arbitrary units, such as a converter's counts

    @classmethod
    def timed(
        cls, kind: Kind, samples: Samples, times_s: Floats, channels: tuple[str, ...] = ()
    ) -> Self:
        channels = channels or default_channels(kind, samples.shape[1])
        return cls(kind, samples, channels, measure_rate_hz(times_s), float(times_s[0]), times_s)

    @classmethod
    def regular(cls, kind: Kind, samples: Samples, rate_hz: float, start_s: float = 0.0) -> Self:
        return cls(kind, samples, default_channels(kind, samples.shape[1]), rate_hz, start_s)

    @property
    def unit(self) -> str:
        return STANDARD_UNITS[self.kind] if self.calibrated else ARBITRARY_UNIT

    @property
    def units(self) -> tuple[str, ...]:
        if not self.calibrated:
            return (ARBITRARY_UNIT,) * len(self.channels)
        return channel_units(self.kind, self.channels)

    def shifted(self, by_s: float) -> Self:
        stamps_s = None if self.stamps_s is None else self.stamps_s + by_s
        return replace(self, start_s=self.start_s + by_s, stamps_s=stamps_s)


@dataclass(frozen=True, eq=False)
class Series(_Sampled):
    """A time series that only a release has: features, or a reviewed column."""

    name: str
    data_type: str
    samples: Samples
    channels: tuple[str, ...]
    units: tuple[str, ...]
    rate_hz: float
    start_s: float
    stamps_s: Floats | None = None

    def shifted(self, by_s: float) -> Self:
        stamps_s = None if self.stamps_s is None else self.stamps_s + by_s
        return replace(self, start_s=self.start_s + by_s, stamps_s=stamps_s)


Signal = Stream | Series


@dataclass(frozen=True)
class Span:
    """A labelled stretch of an episode, in seconds on the same clock as its streams."""

    start_s: float
    end_s: float
    label: str
    # The kinds of data in the file that it labels. Empty: it is about the episode as a whole.
    about: tuple[str, ...] = field(default=(), compare=False)
    common: str = field(default="", compare=False)  # its common label, in a release that has one


@dataclass(frozen=True, eq=False)
class UnknownData:
    """Data that no reader understood. It is kept apart from the streams, and no rule covers it."""

    name: str
    unit: str = ""
    values: NDArray[Any] | None = None  # numbers or text; None: held only in the original file
    times_s: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """One episode's streams and spans. Times are seconds from `start_ns`, read on `clock`."""

    streams: tuple[Stream, ...]
    spans: tuple[Span, ...] = ()
    unknown: tuple[UnknownData, ...] = ()
    clock: Clock = Clock.NONE
    start_ns: int = 0
    attributes: Mapping[str, str] = field(default_factory=dict)
    series: tuple[Series, ...] = ()
    # These two help to merge files, and are not stored. First, gravity that waits for its rest.
    gravity: Stream | None = None
    # What each of its file's clock columns read at time zero, in ns, by name.
    clock_readings: Mapping[str, int] = field(default_factory=dict)

    @property
    def signals(self) -> tuple[Signal, ...]:
        return self.streams + self.series

    @property
    def start_s(self) -> float:
        return min((signal.start_s for signal in self.signals), default=0.0)

    @property
    def duration_s(self) -> float:
        return max((signal.end_s for signal in self.signals), default=0.0) - self.start_s

    def stream(self, kind: Kind | str) -> Stream | None:
        """Return the first stream of a kind. A bone-conduction sensor is the last choice."""
        matching = (stream for stream in self.streams if stream.kind == kind)
        return min(matching, key=lambda stream: stream.bone_conduction, default=None)

    def named_streams(self) -> dict[str, Stream]:
        """Return the streams under names such as `acc`, `acc_left`, `acc_bone` and `acc_2`."""
        seen: Counter[str] = Counter()
        named = {}
        for stream in self.streams:
            bone = "bone" if stream.bone_conduction else ""
            name = "_".join(filter(None, [stream.kind.value, stream.side, bone]))
            seen[name] += 1
            named[name if seen[name] == 1 else f"{name}_{seen[name]}"] = stream
        return named

    def shifted(self, by_s: float) -> Self:
        """Return a copy whose times count from `by_s` earlier."""
        if not by_s:
            return self
        # Columns of one table share their times, and go on sharing them.
        distinct = {id(u.times_s): u.times_s for u in self.unknown if u.times_s is not None}
        moved = {key: times_s + by_s for key, times_s in distinct.items()}
        return replace(
            self,
            streams=tuple(stream.shifted(by_s) for stream in self.streams),
            series=tuple(series.shifted(by_s) for series in self.series),
            spans=tuple(
                replace(s, start_s=s.start_s + by_s, end_s=s.end_s + by_s) for s in self.spans
            ),
            unknown=tuple(replace(u, times_s=moved.get(id(u.times_s))) for u in self.unknown),
            start_ns=0 if self.clock is Clock.NONE else self.start_ns - round(by_s * 1e9),
            gravity=None if self.gravity is None else self.gravity.shifted(by_s),
            clock_readings={n: ns - round(by_s * 1e9) for n, ns in self.clock_readings.items()},
        )

    def from_first_sample(self) -> Self:
        return self.shifted(-self.start_s)

    def loaded(self) -> Self:
        """Return a copy that no longer needs its file to be open."""
        return replace(
            self,
            streams=tuple(replace(s, samples=s.values) for s in self.streams),
            series=tuple(replace(s, samples=s.values) for s in self.series),
        )

    def to_polars(self, signals: str | Sequence[str] | None = None) -> "pl.DataFrame":
        """Return a table of `time_s`, a column for each channel, `label` and `common_label`.

        There is a row for each time at which some signal has a sample. A signal that has none at
        that time is null: nothing is interpolated. A row's label is that of the shortest span that
        holds it. `signals` names one signal or several, such as `"acc"`. By default the table has
        them all, except that audio beside other signals is left out, with a warning.
        """
        from ingest.display.data_frames import to_polars

        return to_polars(self, signals)

    def to_pandas(self, signals: str | Sequence[str] | None = None) -> "pd.DataFrame":
        """Return the table of `to_polars` for pandas, with NaN for null and `attrs["units"]`."""
        from ingest.display.data_frames import to_pandas

        return to_pandas(self, signals)

    def plot(
        self,
        signals: str | Sequence[str] | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
    ) -> "Figure":
        """Draw the signals with their labels and gaps, and return the matplotlib figure.

        A notebook shows it. In a script, call its `savefig`, or `matplotlib.pyplot.show`. A long
        signal is drawn as the lowest and highest value at each pixel, so give a range for detail.
        """
        from ingest.display.plots import plot_recording

        return plot_recording(self, signals, start_s, end_s)

    def __repr__(self) -> str:
        # Not in `ingest.display`, which a script in the sandbox cannot import.
        signals = [*self.named_streams().items(), *((each.name, each) for each in self.series)]
        parts = [f"{self.duration_s:,.1f} s"]
        parts += [f"{name} {format_rate(signal.rate_hz)}" for name, signal in signals]
        parts.append(f"{len(self.spans):,} span{'' if len(self.spans) == 1 else 's'}")
        whose = "/".join(filter(None, map(self.attributes.get, ("study", "participant"))))
        return f"<Recording{' ' if whose else ''}{whose}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        from ingest.display.summaries import recording_html

        return recording_html(self)
