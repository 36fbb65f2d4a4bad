"""Runs a method over a study, and compares its results with labels or reference values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from analytics.evaluation import metrics
from analytics.evaluation.classes import (
    classes_of,
    only_classes,
    own_spellings,
    respelled,
    roll_up_hints,
    untaught_note,
    with_classes,
)
from analytics.evaluation.dataset import Example
from analytics.evaluation.metrics import Confusion
from analytics.evaluation.splits import Split, folds
from analytics.evaluation.transfer import Labelled, Transfer, transfer_table
from analytics.learning.model import Model
from analytics.pipelines.interface import Analysis, Pipeline, UnfitInput
from ingest.common_labels.mapping import with_common_labels
from ingest.errors import InputError, quoted
from ingest.recording import Recording
from ingest.windows.options import WindowOptions
from ingest.windows.splits import Rows

AGREEMENT_SDS = 1.96


@dataclass(frozen=True)
class EpisodeResult:
    """One episode's result in one fold. `unfit` says why the method refused it, if it did."""

    fold: str
    example: Example
    analysis: Analysis
    unfit: str = ""


@dataclass(frozen=True)
class Agreement:
    """One measure against its reference values, over the episodes that have both."""

    names: tuple[str, ...]
    true: tuple[float, ...]
    found: tuple[float, ...]
    unanswered: int

    @property
    def figures(self) -> dict[str, float | None]:
        true, errors = np.array(self.true), np.subtract(self.found, self.true)
        figures: dict[str, float | None] = {"episodes": len(true), "unanswered": self.unanswered}
        if len(true):
            shares = np.abs(errors[true != 0] / true[true != 0])
            figures["mean_absolute_error"] = float(np.abs(errors).mean())
            figures["mean_relative_error"] = float(shares.mean()) if len(shares) else None
            figures["bias"] = float(errors.mean())
        if len(true) > 1:
            figures["agreement_within"] = AGREEMENT_SDS * float(errors.std(ddof=1))
        return figures


@dataclass(frozen=True)
class Evaluation:
    pipeline: Pipeline
    method: str
    split: Split | None  # None: nothing was trained
    outcomes: tuple[EpisodeResult, ...]
    transfer: Transfer | None = None  # with the split `study`
    notes: tuple[str, ...] = ()

    @cached_property
    def confusions(self) -> dict[str, Confusion]:
        """The confusion matrix of each fold. An episode that is refused counts as all wrong."""
        found: dict[str, Confusion] = {}
        if self.pipeline.scored_by != "measures":
            events = self.pipeline.scored_by == "events"
            compare_events = partial(metrics.compare_events, within_s=self.pipeline.within_s)
            compare = compare_events if events else metrics.compare_moments
            for each in self.outcomes:
                own = compare(each.example.recording, each.analysis.events)
                found.setdefault(each.fold, Confusion()).update(own)
        return {fold: confusion for fold, confusion in found.items() if confusion}

    @property
    def confusion(self) -> Confusion:
        return sum(self.confusions.values(), Confusion())

    @cached_property
    def agreements(self) -> dict[str, Agreement]:
        found = {}
        known = {name for each in self.outcomes for name in each.analysis.measures}
        for name in dict.fromkeys(
            n for each in self.outcomes for n in each.example.truth if n in known
        ):
            rows = [
                (each.example.name, each.example.truth[name], each.analysis.measures.get(name))
                for each in self.outcomes
                if name in each.example.truth
            ]
            pairs = [(episode, true, value) for episode, true, value in rows if value is not None]
            names, true, values = zip(*pairs, strict=True) if pairs else ((), (), ())
            found[name] = Agreement(names, true, values, len(rows) - len(pairs))
        return found

    def scores_of(self, confusion: Confusion) -> dict[str, float]:
        if self.pipeline.scored_by == "events":
            return dict(
                zip(
                    ("precision", "recall", "f1"),
                    metrics.precision_recall_f1(confusion),
                    strict=True,
                )
            )
        return {
            "balanced_accuracy": metrics.balanced_accuracy(confusion),
            "accuracy": metrics.accuracy(confusion),
        }

    def to_json(self) -> dict[str, Any]:
        return {
            "pipeline": self.pipeline.name,
            "method": self.method,
            "split": self.split,
            "scores": self.scores_of(self.confusion) if self.confusions else {},
            "folds": {name: self.scores_of(each) for name, each in self.confusions.items()},
            "confusion": [
                {"true": a, "found": b, "count": n} for (a, b), n in sorted(self.confusion.items())
            ],
            "measures": {name: each.figures for name, each in self.agreements.items()},
            "unfit": [
                {"episode": e.example.name, "why": e.unfit} for e in self.outcomes if e.unfit
            ],
            **({"transfer": self.transfer.to_json()} if self.transfer else {}),
            **({"notes": list(self.notes)} if self.notes else {}),
        }


def choose_method(pipeline: Pipeline, method: str | None, *, learning: bool) -> str:
    """Validate the method's name, or pick the default: with `learning`, one that trains."""
    known = (
        [*pipeline.learners, *pipeline.methods]
        if learning
        else [*pipeline.methods, *pipeline.learners]
    )
    if method and method not in known:
        names = ", ".join(dict.fromkeys(known))
        raise InputError(f"{pipeline.name} has no method {quoted(method)}. Use: {names}.")
    return method or known[0]


def choose_learner(pipeline: Pipeline, method: str | None) -> str:
    if (method := choose_method(pipeline, method, learning=True)) not in pipeline.learners:
        remedy = (
            f"Use: {', '.join(pipeline.learners)}" if pipeline.learners else "Run it with `analyze`"
        )
        raise InputError(f"The {pipeline.name} method {method} needs no training. {remedy}.")
    return method


def train(
    pipeline: Pipeline,
    examples: Sequence[Example],
    method: str | None = None,
    classes: Sequence[str] | None = None,
) -> Model:
    """Train on the studies' own labels, joining those that mean the same, or on `classes`."""
    if _pooled(examples, classes):
        spellings = {} if classes else own_spellings(each.recording for each in examples)
        examples = _respelled(_in_classes(pipeline, examples, classes), spellings)
    try:
        return pipeline.train(
            (each.recording for each in examples), choose_learner(pipeline, method)
        )
    except UnfitInput as unfit:
        raise InputError(f"No model can be trained: {unfit}.") from None


def personalize(pipeline: Pipeline, model: Model, examples: Sequence[Example]) -> Model:
    """Adapt a trained model to one wearer, from a few of their labelled recordings."""
    if (adapt := pipeline.learners[model.method].personalize) is None:
        raise InputError(f"The method {model.method} cannot be personalized. Train a new model.")
    try:
        adapted = adapt(model, [each.recording.from_first_sample() for each in examples])
    except UnfitInput as unfit:
        raise InputError(f"The model cannot be personalized: {unfit}.") from None
    return replace(adapted, pipeline=model.pipeline, method=model.method, version=model.version)


def evaluate(
    pipeline: Pipeline,
    examples: Sequence[Example],
    method: str | None = None,
    split: Split | None = None,
    model: Model | None = None,
    progress: Callable[[str], None] = lambda fold: None,
    classes: Sequence[str] | None = None,
) -> Evaluation:
    """Score a method on the examples. A learner is cross-validated unless `model` is given.

    Labels that several studies spell differently become their common label. With `classes`, or
    the split `study`, all of them do.
    """
    method = model.method if model else choose_method(pipeline, method, learning=True)
    if classes and pipeline.scored_by == "measures":
        raise InputError(f"{pipeline.name} is scored by truth.csv. Leave the classes out.")
    common = {span.label: span.common for each in examples for span in each.recording.spans}
    notes: list[str] = []
    spellings: dict[str, str] = {}
    if pooled := pipeline.scored_by != "measures" and _pooled(examples, classes):
        if not classes and split is not Split.STUDY:
            spellings = own_spellings(each.recording for each in examples)
        examples = _in_classes(pipeline, examples, classes)
        if not classes:
            present = sorted({name for each in examples for name in classes_of(each.recording)})
            notes += roll_up_hints((each.recording for each in examples), present, "--classes")
        examples = _respelled(examples, spellings)
    if model or method not in pipeline.learners:
        if split:
            raise InputError("Nothing is trained here, so there is nothing to split. Leave it out.")
        outcomes = [_analyze(pipeline, each.participant, each, method, model) for each in examples]
        if pooled:
            outcomes = [_found_in_classes(each, common, classes, spellings) for each in outcomes]
    else:
        split = split or Split.PARTICIPANT
        outcomes = list(_cross_validate(pipeline, examples, method, split, progress, notes))
        if split is Split.STUDY and not outcomes:
            raise InputError(
                "The studies have no class in common. Join some with --classes.", *notes
            )
    evaluation = Evaluation(pipeline, method, split, tuple(outcomes), notes=tuple(notes))
    if outcomes and all(each.unfit for each in outcomes):
        raise InputError(f"No episode is fit for the method {method}: {outcomes[0].unfit}.")
    if not (evaluation.confusions or evaluation.agreements):
        wanted = f"a truth.csv with the columns file and {pipeline.measures[0].name}"
        raise InputError(
            "There is nothing to compare with. The study needs "
            f"{wanted if pipeline.scored_by == 'measures' else 'labels'}."
        )
    if split is Split.STUDY:
        return replace(evaluation, transfer=_transfer(pipeline, examples, method, progress))
    return evaluation


def _pooled(examples: Sequence[Example], classes: Sequence[str] | None) -> bool:
    return classes is not None or len({each.study for each in examples}) > 1


def _in_classes(
    pipeline: Pipeline, examples: Sequence[Example], classes: Sequence[str] | None
) -> list[Example]:
    options, events = WindowOptions(classes=classes), pipeline.scored_by == "events"
    found = [
        replace(e, recording=with_classes(e.recording, options, events=events)) for e in examples
    ]
    present = {name for each in found for name in classes_of(each.recording)}
    if absent := [quoted(name) for name in options.classes or () if name not in present]:
        labels = {span.common or span.label for e in examples for span in e.recording.spans}
        raise InputError(
            f"No span has the class {' or '.join(absent)}. "
            f"The labels are: {', '.join(sorted(labels)[:30]) or 'none'}."
        )
    return found


def _respelled(examples: Sequence[Example], spellings: Mapping[str, str]) -> list[Example]:
    return [replace(each, recording=respelled(each.recording, spellings)) for each in examples]


def _found_in_classes(
    outcome: EpisodeResult,
    common: Mapping[str, str],
    classes: Sequence[str] | None,
    spellings: Mapping[str, str],
) -> EpisodeResult:
    """Rename what a fixed method or model found, as the true labels were renamed."""
    confirmed = {own: name for own, name in common.items() if name}
    found = with_common_labels(Recording((), outcome.analysis.events), confirmed)
    found = respelled(with_classes(found, WindowOptions(classes=classes), events=True), spellings)
    return replace(outcome, analysis=replace(outcome.analysis, events=found.spans))


def _transfer(
    pipeline: Pipeline, examples: Sequence[Example], method: str, progress: Callable[[str], None]
) -> Transfer:
    """Train on each study and test on each, beside the default learner if `method` is another."""
    events = pipeline.scored_by == "events"
    rows = [(each, name) for each in examples for name in classes_of(each.recording)]

    def picked(chosen: Rows) -> list[Example]:
        names = {rows[row][1] for row in chosen}
        own = dict.fromkeys(rows[row][0] for row in chosen)
        return [replace(e, recording=only_classes(e.recording, names, events=events)) for e in own]

    @lru_cache(maxsize=2)
    def trained(learner: str, training: tuple[int, ...]) -> Model:
        progress(learner)
        return pipeline.train((each.recording for each in picked(np.array(training))), learner)

    def trial(learner: str, training: Rows, tested: Rows) -> Confusion:
        model = trained(learner, tuple(training.tolist()))
        outcomes = tuple(_analyze(pipeline, "", each, learner, model) for each in picked(tested))
        return Evaluation(pipeline, learner, Split.STUDY, outcomes).confusion

    columns = zip(*((each.study, each.participant, name) for each, name in rows), strict=True)
    default = choose_learner(pipeline, None)
    reference = (f"{pipeline.name} ({default})", partial(trial, default))
    return transfer_table(
        Labelled(*map(np.array, columns)),
        partial(trial, method),
        pipeline.scored_by,
        None if method == default else reference,
    )


def _cross_validate(
    pipeline: Pipeline,
    examples: Sequence[Example],
    method: str,
    split: Split,
    progress: Callable[[str], None],
    notes: list[str],
) -> Iterator[EpisodeResult]:
    if split is Split.STUDY and len({each.study for each in examples}) < 2:
        raise InputError("Leaving a study out needs two or more. Use the split `participant`.")
    if split is Split.PARTICIPANT and len({each.participant for each in examples}) < 2:
        raise InputError("Leaving a participant out needs two or more. Use the split `within`.")
    for fold in folds(examples, split, events=pipeline.scored_by == "events"):
        if fold.untaught:
            notes.append(untaught_note(fold.name, fold.untaught))
        if split is Split.STUDY and not fold.test:
            continue
        progress(fold.name)
        try:
            model = pipeline.train((each.recording for each in fold.train), method)
        except UnfitInput as unfit:
            why = f"no model could be trained for it: {unfit}"
            yield from (
                EpisodeResult(fold.name, each, _no_result(pipeline), why) for each in fold.test
            )
        else:
            yield from (_analyze(pipeline, fold.name, each, method, model) for each in fold.test)


def _analyze(
    pipeline: Pipeline, fold: str, example: Example, method: str, model: Model | None
) -> EpisodeResult:
    example = replace(example, recording=example.recording.from_first_sample())
    try:
        return EpisodeResult(fold, example, pipeline.analyze(example.recording, method, model))
    except UnfitInput as unfit:
        return EpisodeResult(fold, example, _no_result(pipeline), str(unfit))


def _no_result(pipeline: Pipeline) -> Analysis:
    return Analysis(dict.fromkeys(measure.name for measure in pipeline.measures))
