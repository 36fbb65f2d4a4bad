"""Cross-validates any classifier on windows, beside a reference pipeline."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from analytics.evaluation.classes import UNLABELLED, roll_up_hints, untaught_note, with_classes
from analytics.evaluation.cross_validation import choose_learner
from analytics.evaluation.metrics import NO_LABEL, Confusion
from analytics.evaluation.predictors import (
    EstimatorPredictor,
    Features,
    PipelinePredictor,
    Predictor,
    check_estimator,
)
from analytics.evaluation.transfer import MAX_FOLDS, Labelled, transfer_table
from analytics.evaluation.window_defaults import choose_options
from analytics.evaluation.window_report import Report
from analytics.pipelines.interface import Pipeline, UnfitInput
from analytics.pipelines.registry import PIPELINES, find_pipeline
from ingest.errors import InputError
from ingest.recording import Recording, Span
from ingest.stream_kinds import Kind
from ingest.windows.cutting import cut_windows
from ingest.windows.splits import By, Rows
from ingest.windows.window_sets import Windows

Folds = dict[str, tuple[Rows, Rows]]


def evaluate(
    estimator: Any,
    recordings: Sequence[Recording],
    split: By = "participant",
    *,
    features: Features = "auto",
    reference: str | None = "auto",
    folds: int | None = None,
    **window_options: Any,
) -> Report:
    """Cross-validate a classifier on windows, and train it on each study to test it on the others.

    Nobody is on both sides of any fold, and every run gives the same result.

    Args:
        estimator: A scikit-learn classifier or `Pipeline`, which is cloned for each fold. Or the
            name of one of EarShare's pipelines, such as `"activity"`.
        recordings: What `load` or `Client.checkout` gave, or a list of `Recording`s.
        split: Leave out each `"participant"` in turn, or each `"study"`.
        features: What the estimator gets. `"raw"` is shaped (windows, channels, samples), `"flat"`
            has a row of samples for each window, and `"statistics"` a row of scaled statistics.
            A function gets the raw array, and must describe each window by itself. `"auto"` is raw
            if the estimator takes that, and otherwise statistics.
        reference: The pipeline to compare with, or None. `"auto"` is `"gestures"` where labels
            mark short events, and otherwise `"activity"`.
        folds: How many folds. By default there is one for each study, or one for each participant
            up to ten.
        **window_options: Those of `Recordings.windows`, such as `classes=["still", "walking"]`.
            The rest are chosen to suit the recordings, and the report states them.
    """
    if isinstance(recordings, str | os.PathLike | Recording | Windows) or (
        isinstance(recordings, list | tuple)
        and not all(isinstance(each, Recording) for each in recordings)
    ):
        raise InputError("`recordings` is not a list of recordings. Give it `load(folder)`.")
    if split not in ("participant", "study"):
        raise InputError(f"`split` is {split!r}. Use: 'participant', 'study'.")
    if isinstance(estimator, str):
        own = _learning_pipeline(estimator)
    else:
        check_estimator(estimator, features)
    compared = _learning_pipeline(reference) if reference and reference != "auto" else None

    choice = choose_options(recordings, window_options)
    windows = cut_windows(recordings, choice.options)
    if NO_LABEL in windows.classes:
        windows = _with_unlabelled_class(windows)
    if len(classes := sorted(set(windows.y.tolist()))) < 2:
        raise InputError(f"A classifier needs windows of two classes or more.\n{windows.summary}")
    sides, notes = _folds(windows, split, folds)
    if choice.options.classes is None:
        notes += roll_up_hints(choice.outlines, classes, "`classes`")

    subject: Predictor
    if isinstance(estimator, str):
        subject = _pipeline_predictor(own, windows, recordings)
    else:
        subject = EstimatorPredictor(windows, estimator, features)
        if reference == "auto":
            compared = find_pipeline("gestures" if choice.events else "activity")
    confusions = _cross_validate(subject, sides, notes)
    baseline, baseline_confusions = None, {}
    if compared:
        baseline = _pipeline_predictor(compared, windows, recordings)
        try:
            baseline_confusions = _cross_validate(baseline, sides, notes)
        except InputError as error:
            baseline = None
            notes.append(f"There is no reference. {error}")
    data = Labelled(windows.study, windows.groups, windows.y)
    beside = (baseline.name, baseline.trial) if baseline else None
    transfer = transfer_table(data, subject.trial, "windows", beside)
    return Report(
        name=subject.name,
        split=split,
        features=subject.features if isinstance(subject, EstimatorPredictor) else "",
        windows=windows,
        transfer=transfer,
        confusions=confusions,
        reference_confusions=baseline_confusions,
        notes=(*notes, *_refusals(subject), *_refusals(baseline)),
    )


def _learning_pipeline(name: str) -> Pipeline:
    if not (pipeline := find_pipeline(name)).learners:
        others = ", ".join(each.name for each in PIPELINES.values() if each.learners)
        raise InputError(
            f"{name} does not classify windows. Use: {others}. Or run `earshare evaluate {name}`."
        )
    return pipeline


def _with_unlabelled_class(windows: Windows) -> Windows:
    """Name the class of `unlabelled="keep"`, since scores take a blank to mean no answer."""
    return replace(windows, classes=tuple(name or UNLABELLED for name in windows.classes))


def _folds(windows: Windows, split: By, count: int | None) -> tuple[Folds, list[str]]:
    """Name each fold's rows. A study is tested only on the classes that others can teach."""
    units = windows.study if split == "study" else windows.groups
    if count is None and split == "participant" and len(set(units.tolist())) > MAX_FOLDS:
        count = MAX_FOLDS
    if len(set(units.tolist())) < 2:
        remedy = "Split by participant" if split == "study" else "Load more participants"
        raise InputError(f"Leaving a {split} out needs two or more that have windows. {remedy}.")
    sides, notes = {}, []
    for training, tested in windows.folds(split, count):
        name = ", ".join(sorted(set(units[tested].tolist())))
        if split == "study":
            taught = np.isin(windows.y[tested], windows.y[training])
            if untaught := sorted(set(windows.y[tested[~taught]].tolist())):
                notes.append(untaught_note(name, untaught))
            tested = tested[taught]
        if len(tested):
            sides[name] = training, tested
    if not sides:
        raise InputError("The studies have no class in common. Join some with `classes`.", *notes)
    return sides, notes


def _cross_validate(predictor: Predictor, sides: Folds, notes: list[str]) -> dict[str, Confusion]:
    """Run every fold. One for which nothing can be trained counts as all wrong."""
    confusions, failed = {}, {}
    for name, (training, tested) in sides.items():
        try:
            confusions[name] = predictor.trial(training, tested)
        except UnfitInput as unfit:
            true = predictor.windows.y[tested].tolist()
            confusions[name], failed[name] = Confusion((each, NO_LABEL) for each in true), unfit
    if len(failed) == len(sides):
        raise InputError(f"{predictor.name} cannot be trained: {next(iter(failed.values()))}.")
    notes += [
        f"{predictor.name} could not be trained without {name}, which counts as all wrong: {why}."
        for name, why in failed.items()
    ]
    return confusions


def _pipeline_predictor(
    pipeline: Pipeline, windows: Windows, recordings: Sequence[Recording]
) -> PipelinePredictor:
    labelled, events = {}, pipeline.scored_by == "events"
    for position in np.unique(windows.recording).tolist():
        whole = recordings[position]
        # The default learners read only motion, and audio would fill the memory.
        motion = tuple(each for each in whole.streams if each.kind in (Kind.ACC, Kind.GYRO))
        recording = Recording(motion, whole.spans, attributes=whole.attributes).loaded()
        recording = with_classes(recording, windows.options, events=events)
        if UNLABELLED in windows.classes and not events:  # under every other span, as the longest
            rest = Span(-math.inf, math.inf, UNLABELLED)
            recording = replace(recording, spans=(*recording.spans, rest))
        labelled[position] = recording
    return PipelinePredictor(windows, pipeline, choose_learner(pipeline, None), labelled)


def _refusals(predictor: Predictor | None) -> list[str]:
    if not isinstance(predictor, PipelinePredictor) or not (refused := predictor.refused):
        return []
    return [
        f"{predictor.name} refused {len(refused):,} of the episodes, whose windows count as wrong: "
        f"{'; '.join(dict.fromkeys(refused.values()))}."
    ]
