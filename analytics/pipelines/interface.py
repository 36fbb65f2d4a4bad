"""What every pipeline declares and returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from ingest.recording import Kind, Recording, Span

Measures = Mapping[str, float | None]


class UnfitInput(ValueError):
    """The recording cannot support the method. The message says why."""


@dataclass(frozen=True)
class Measure:
    """The bounds are declared beforehand and never read off data, because they set the noise."""

    name: str
    description: str
    unit: str
    low: float
    high: float


@dataclass(frozen=True)
class Analysis:
    """One episode's result. Times count from its first sample."""

    measures: Measures
    events: tuple[Span, ...] = ()


@dataclass(frozen=True)
class Pipeline:
    name: str
    version: int  # raised whenever results change, so that stored measures are computed again
    inputs: frozenset[Kind]
    measures: tuple[Measure, ...]
    methods: Mapping[str, Callable[[Recording], Analysis]]  # the first is the default
    combine: Callable[[Sequence[Analysis]], Measures]  # one participant's episodes into one result

    @property
    def default_method(self) -> str:
        return next(iter(self.methods))

    def analyze(self, recording: Recording, method: str | None = None) -> Analysis:
        return self.methods[method or self.default_method](recording.from_first_sample())

    def analyze_if_fit(self, recording: Recording) -> Analysis | None:
        try:
            return self.analyze(recording)
        except UnfitInput:
            return None

    def measures_of(self, analyses: Iterable[Analysis | None]) -> Measures:
        if fit := [analysis for analysis in analyses if analysis]:
            return self.combine(fit)
        return dict.fromkeys(measure.name for measure in self.measures)

    def measure_participant(self, recordings: Iterable[Recording]) -> Measures:
        """A participant's measures, from their own episodes alone. Unfit episodes do not count."""
        return self.measures_of(map(self.analyze_if_fit, recordings))
