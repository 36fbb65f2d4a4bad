"""What a table of numbers does not say about a signal, so that an export can be read back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from ingest.recording import Recording, Series, Signal, Stream
from ingest.sample_rates import Floats, measure_rate_hz
from ingest.stream_kinds import Kind


@dataclass(frozen=True)
class SignalLayout:
    """A stream or a series without its samples. A rate or a start of None is measured."""

    name: str
    channels: tuple[str, ...]
    units: tuple[str, ...]
    dtype: str
    kind: Kind | None = None  # None: a series
    data_type: str = ""  # of a series
    rate_hz: float | None = None
    start_s: float | None = None
    timed: bool = True  # False: evenly spaced, with no time kept for each sample
    side: str = ""
    bone_conduction: bool = False
    calibrated: bool = True

    @classmethod
    def of(cls, name: str, signal: Signal) -> Self:
        own: dict[str, Any] = {"rate_hz": float(signal.rate_hz), "start_s": float(signal.start_s)}
        if isinstance(signal, Series):
            own["data_type"] = signal.data_type
        else:
            own |= {
                "kind": signal.kind,
                "timed": signal.stamps_s is not None or signal.kind is not Kind.AUDIO,  # as in HDF5
                "side": signal.side,
                "bone_conduction": signal.bone_conduction,
                "calibrated": signal.calibrated,
            }
        return cls(name, signal.channels, signal.units, signal.samples.dtype.name, **own)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in data.items()
        }
        values["kind"] = Kind(data["kind"]) if data.get("kind") else None
        return cls(**values)

    def to_json(self) -> dict[str, Any]:
        """Return the fields that differ from their defaults."""
        return {k: v for k, v in vars(self).items() if v != getattr(type(self), k, None)}

    def signal(self, values: NDArray[Any], times_s: Floats) -> Signal:
        if values.shape != (len(times_s), len(self.channels)) or not len(times_s):
            raise ValueError(f"{self.name} lacks rows or columns")
        samples = values.astype(self.dtype, order="C", copy=False)
        rate_hz = measure_rate_hz(times_s) if self.rate_hz is None else self.rate_hz
        start_s = float(times_s[0]) if self.start_s is None else self.start_s
        clock = (rate_hz, start_s, times_s if self.timed else None)
        if self.kind is None:
            return Series(self.name, self.data_type, samples, self.channels, self.units, *clock)
        traits = (self.side, self.bone_conduction, self.calibrated)
        return Stream(self.kind, samples, self.channels, *clock, *traits)


def named_signals(recording: Recording) -> dict[str, Signal]:
    return {**recording.named_streams(), **{each.name: each for each in recording.series}}


def layouts_of(recording: Recording) -> list[SignalLayout]:
    return [SignalLayout.of(*named) for named in named_signals(recording).items()]
