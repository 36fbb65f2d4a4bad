"""What every pipeline declares and returns."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from analytics.learning.model import Model
from ingest.recording import Recording, Span
from ingest.stream_kinds import Kind

Measures = Mapping[str, float | None]


class UnfitInput(ValueError):
    """The input cannot support the method. The message says why."""


@dataclass(frozen=True)
class Measure:
    """A pipeline's number. Its bounds set the noise, so are declared and never read off data."""

    name: str
    description: str
    unit: str
    low: float
    high: float


@dataclass(frozen=True)
class Analysis:
    """One episode's result. Times count from its first sample.

    It has each of its pipeline's measures, and may have further ones that no query can ask for.
    """

    measures: Measures
    events: tuple[Span, ...] = ()


@dataclass(frozen=True)
class Learner:
    """A method that learns from the labelled spans of recordings."""

    train: Callable[[Sequence[Recording]], Model]  # skips unfit recordings, if others remain
    apply: Callable[[Recording, Model], Analysis]  # is never shown the spans
    personalize: Callable[[Model, Sequence[Recording]], Model] | None = None
    local_only: bool = False  # it needs what the server's sandbox does not allow
    inputs: frozenset[Kind] = frozenset()  # what it needs, if not what the default method does


@dataclass(frozen=True)
class Pipeline:
    """A family of methods and learners that give the same measures."""

    name: str
    version: int  # raised whenever results change, so that stored measures are computed again
    inputs: frozenset[Kind]  # what the default method needs
    measures: tuple[Measure, ...]
    methods: Mapping[str, Callable[[Recording], Analysis]]  # the first is the default
    combine: Callable[[Sequence[Analysis]], Measures]  # one participant's episodes into one result
    learners: Mapping[str, Learner] = field(default_factory=dict)  # the first is the default
    optional: frozenset[Kind] = frozenset()  # what the default method also uses if it is there
    fallback: frozenset[Kind] = frozenset()  # what it uses where `inputs` are missing
    # How `evaluate` scores it: by truth.csv, by the label at each moment, or by labelled events.
    scored_by: Literal["measures", "moments", "events"] = "measures"
    within_s: float | None = None  # events match if their midpoints are this near, not by overlap

    @property
    def default_method(self) -> str:
        return next(iter(self.methods))

    def kinds_read(self, sensors: Collection[str]) -> frozenset[Kind]:
        """Return the kinds that the default method reads of these. Empty if it cannot run."""
        if self.inputs <= set(sensors):
            return self.inputs | {kind for kind in self.optional if kind in sensors}
        return self.fallback if self.fallback <= set(sensors) else frozenset()

    def analyze(
        self, recording: Recording, method: str | None = None, model: Model | None = None
    ) -> Analysis:
        """Run a method on one recording. With a model, the method is the one that trained it."""
        unlabelled = replace(recording.from_first_sample(), spans=())
        if model is None:
            return self.methods[method or self.default_method](unlabelled)
        return self.learners[model.method].apply(unlabelled, model)

    def train(self, recordings: Iterable[Recording], method: str | None = None) -> Model:
        method = method or next(iter(self.learners))
        model = self.learners[method].train([each.from_first_sample() for each in recordings])
        return replace(model, pipeline=self.name, method=method, version=self.version)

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
        """Compute a participant's measures from their own episodes alone, skipping unfit ones."""
        return self.measures_of(map(self.analyze_if_fit, recordings))
