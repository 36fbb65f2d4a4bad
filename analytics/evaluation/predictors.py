"""What can be trained on some windows and asked about others: an estimator, or a pipeline."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone, is_clusterer, is_regressor
from sklearn.preprocessing import StandardScaler

from analytics.evaluation.classes import UNLABELLED, only_classes
from analytics.evaluation.metrics import NO_LABEL, Confusion
from analytics.evaluation.window_statistics import window_statistics
from analytics.pipelines.interface import Pipeline, UnfitInput
from ingest.errors import InputError
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats
from ingest.windows.splits import Names, Rows
from ingest.windows.window_sets import Windows

Features = Literal["auto", "statistics", "flat", "raw"] | Callable[[NDArray[np.float32]], ArrayLike]
Predict = Callable[[Rows], Names]

SEED = 0


class Predictor:
    """Runs trials on one set of windows, and never runs the same one twice."""

    def __init__(self, windows: Windows, name: str) -> None:
        self.windows, self.name = windows, name
        self._results: dict[tuple[bytes, bytes], Confusion] = {}
        self._latest: tuple[bytes, Predict] | None = None  # models can be large, so only one

    def trial(self, training: Rows, tested: Rows) -> Confusion:
        """Train on some windows, and count the true and found classes of others."""
        key = training.tobytes(), tested.tobytes()
        if key not in self._results:
            if not (self._latest and self._latest[0] == key[0]):
                self._latest = key[0], self._train(training)
            found = self._latest[1](tested)
            pairs = zip(self.windows.y[tested].tolist(), found.tolist(), strict=True)
            self._results[key] = Confusion(pairs)
        return self._results[key]

    def _train(self, rows: Rows) -> Predict:
        raise NotImplementedError


class EstimatorPredictor(Predictor):
    """A scikit-learn classifier, which is cloned for each trial."""

    def __init__(self, windows: Windows, estimator: Any, features: Features) -> None:
        steps = getattr(estimator, "steps", [("", estimator)])
        super().__init__(windows, " + ".join(type(step).__name__ for _, step in steps))
        self._estimator, self._given = estimator, features
        self._inputs: dict[str, NDArray[Any]] = {}
        forms = ("raw", "statistics") if features == "auto" else (features,)
        # Names suit options such as `class_weight`, but some libraries only take class numbers.
        names = [form if isinstance(form, str) else "function" for form in forms]
        self._ways = list(product((False, True), names))

    @property
    def features(self) -> str:
        """What the estimator is given. With "auto", that is settled by the first training."""
        return self._ways[0][1]

    def _train(self, rows: Rows) -> Predict:
        if len(set(self.windows.y[rows].tolist())) < 2:
            raise UnfitInput("the training windows have only one class")
        if len(self._ways) == 1:
            return self._fit(rows, *self._ways[0])
        errors: dict[str, Exception] = {}
        for numbered, form in self._ways:
            self._input(form)  # an error in the user's own function is not the estimator's
            try:
                with warnings.catch_warnings(record=True) as caught:
                    predict = self._fit(rows, numbered, form)
                    predict(rows[:2])
            except Exception as error:  # estimators refuse a shape in many ways
                errors.setdefault(form, error)
                continue
            for each in caught:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            self._ways = [(numbered, form)]
            return predict
        tried = (
            f"Given {form} shaped {self._input(form)[rows].shape}: {type(error).__name__}: {error}"
            for form, error in errors.items()
        )
        raise InputError(
            f"{self.name} could not be trained. Check it, or choose its input with `features`.",
            *tried,
        ) from next(iter(errors.values()))

    def _fit(self, rows: Rows, numbered: bool, form: str) -> Predict:
        inputs, labels = self._input(form), self.windows.y[rows]
        classes, numbers = np.unique(labels, return_inverse=True)
        # Scaled by the training windows alone, so that a bare SVC or a neighbour search works.
        scale = StandardScaler().fit(inputs[rows]).transform if form == "statistics" else np.asarray
        model = clone(self._estimator)
        parameters = model.get_params().items()
        model.set_params(
            **{n: SEED for n, value in parameters if n.endswith("random_state") and value is None}
        )
        by_group = "Group" in type(getattr(model, "cv", None)).__name__
        with _seeded():
            model.fit(
                scale(inputs[rows]),
                numbers if numbered else labels,
                **({"groups": self.windows.groups[rows]} if by_group else {}),
            )

        def predict(tested: Rows) -> Names:
            with _seeded():
                found = np.ravel(model.predict(scale(inputs[tested])))
            return np.asarray(classes[found] if numbered else found, np.str_)

        return predict

    def _input(self, form: str) -> NDArray[Any]:
        if form not in self._inputs:
            values: NDArray[Any] = self.windows.X
            if callable(self._given):
                values = np.asarray(self._given(values))
                if values.shape[:1] != (len(self.windows),):
                    raise InputError(
                        f"`features` gave the shape {values.shape} for {len(self.windows):,} "
                        "windows. It gets them all at once, and must return a row for each."
                    )
            elif form == "statistics":
                values = window_statistics(values, self.windows.channels)
            elif form == "flat":
                values = values.reshape(len(values), -1)
            self._inputs[form] = values
        return self._inputs[form]


class PipelinePredictor(Predictor):
    """One of EarShare's pipelines. It trains on, and runs over, the windows' whole recordings."""

    def __init__(
        self, windows: Windows, pipeline: Pipeline, method: str, recordings: Mapping[int, Recording]
    ) -> None:
        """`recordings` are by position, and labelled with the windows' classes."""
        super().__init__(windows, f"{pipeline.name} ({method})")
        self._pipeline, self._method, self._recordings = pipeline, method, recordings
        self.refused: dict[int, str] = {}  # why, by position. Their windows count as wrong

    def _train(self, rows: Rows) -> Predict:
        windows, pipeline = self.windows, self._pipeline
        classes, events = set(windows.y[rows].tolist()), pipeline.scored_by == "events"
        positions, starts_s = windows.recording, windows.start_s
        recordings = (self._recordings[each] for each in np.unique(positions[rows]).tolist())
        model = pipeline.train(
            (only_classes(each, classes, events=events) for each in recordings), self._method
        )

        between = UNLABELLED if events and UNLABELLED in classes else NO_LABEL

        def predict(tested: Rows) -> Names:
            found = np.full(len(tested), NO_LABEL, object)
            for position in np.unique(positions[tested]).tolist():
                recording, own = self._recordings[position], positions[tested] == position
                try:
                    spans = pipeline.analyze(recording, model=model).events
                except UnfitInput as unfit:
                    self.refused[position] = str(unfit)
                    continue
                from_first_s = starts_s[tested[own]] - recording.start_s
                labels = _longest_labels(spans, from_first_s, windows.options.seconds)
                found[own] = [label or between for label in labels]
            return found.astype(np.str_)

        return predict


def check_estimator(estimator: Any, features: Features) -> None:
    """Refuse what cannot be evaluated, before any window is cut."""
    if not callable(features) and features not in ("auto", "statistics", "flat", "raw"):
        raise InputError(
            f"`features` is {features!r}. Use 'auto', 'statistics', 'flat', 'raw' or a function."
        )
    usable = not isinstance(estimator, type) and all(
        hasattr(estimator, name) for name in ("fit", "predict", "get_params")
    )
    tagged = usable and hasattr(estimator, "__sklearn_tags__")
    if not usable or (tagged and (is_regressor(estimator) or is_clusterer(estimator))):
        raise InputError(
            f"{estimator!r:.80} is not a classifier. Give one with fit, predict and get_params, "
            'such as RandomForestClassifier(), or a pipeline\'s name, such as "activity".'
        )


def _longest_labels(spans: Sequence[Span], starts_s: Floats, seconds: float) -> list[str]:
    """Return the label that covers most of each window, or none if no span reaches into it."""
    labels = [NO_LABEL, *sorted({span.label for span in spans})]
    covered_s = np.zeros((len(labels), len(starts_s)))
    for span in spans:
        overlap_s = np.minimum(span.end_s, starts_s + seconds) - np.maximum(span.start_s, starts_s)
        covered_s[labels.index(span.label)] += overlap_s.clip(0)
    return [labels[number] for number in covered_s.argmax(axis=0)]


@contextmanager
def _seeded() -> Iterator[None]:
    """Seed NumPy's global generator, which a shuffling `cv` falls back on, and then restore it."""
    state = np.random.get_state()
    np.random.seed(SEED)
    try:
        yield
    finally:
        np.random.set_state(state)
