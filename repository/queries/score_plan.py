"""Plans the score of a model, and refuses what is plainly wrong before any budget is spent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from analytics.pipelines.registry import PIPELINES
from analytics.scoring.model_facts import ModelFacts
from analytics.scoring.options import MODEL_FILE, ONNX, REFERENCE, Scoring, meaning_of
from analytics.scoring.reference import FOUND_BY, finds_any
from ingest.errors import InputError, quoted
from ingest.plain_numbers import plain
from ingest.stream_kinds import Kind
from ingest.windows.sensors import VECTORS, kind_of, plan_layout
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.queries import submitted_files
from repository.queries.public_labels import describe_labels, may_be_scored_on

MAX_CLASSES, MAX_RECALLS = 200, 20
MAX_WINDOW_SAMPLES = 1 << 22


@dataclass(frozen=True)
class ModelQuestion:
    """The model that an analyst wants scored, before it is checked."""

    file: str = ""  # the SHA-256 of a file that they have sent
    reference: str = ""  # or the pipeline whose default method is scored
    window_s: float | None = None
    rate_hz: float | None = None
    sensors: Sequence[str] = ()
    classes: Sequence[str] = ()
    frame: str = "device"
    recall: bool = False


def plan_score(
    user: User, asked: ModelQuestion, accesses: Sequence[Access]
) -> tuple[Scoring, dict[str, str]]:
    """Return how to score the model, and the files that the run needs."""
    if bool(asked.file) == bool(asked.reference):
        raise InputError("Give a model's file or a reference pipeline, not both.")
    asked = replace(asked, sensors=_names(asked.sensors), classes=_names(asked.classes))
    if asked.reference:
        scoring, files = _of_reference(asked), {}
    else:
        facts = submitted_files.model_facts(submitted_files.own_file(user, asked.file))
        scoring = (_of_onnx if facts.method == ONNX else _of_trained)(asked, facts)
        files = {MODEL_FILE: asked.file}
    _check_classes(scoring.classes)
    for access in accesses:
        _check_study(scoring, access)
    if asked.recall:
        recalled = [c for c in scoring.classes if any(may_be_scored_on(a, c) for a in accesses)]
        if len(recalled) > MAX_RECALLS:
            raise InputError(f"Recall is for up to {MAX_RECALLS} classes. Leave it out.")
        scoring = replace(scoring, recalled=tuple(recalled))
    return scoring, files


def _of_onnx(asked: ModelQuestion, facts: ModelFacts) -> Scoring:
    classes = _in_model_order(asked.classes, facts.classes)
    if asked.window_s is None or asked.rate_hz is None or not (asked.sensors and classes):
        given = {"window length": asked.window_s, "rate": asked.rate_hz}
        missing = [name for name, value in given.items() if value is None]
        missing += ["sensors"] * (not asked.sensors) + ["classes"] * (not classes)
        raise InputError(
            f"An ONNX model does not say what it was trained on. Give its {', '.join(missing)}, as "
            "in --window-s 4 --rate 50 --sensors acc,gyro --classes running,walking."
        )
    scoring = Scoring(
        ONNX,
        classes,
        sensors=tuple(asked.sensors),
        window_s=float(asked.window_s),
        rate_hz=float(asked.rate_hz),
        frame=asked.frame,
        labels=tuple(facts.labels) if len(facts.labels) == len(classes) else (),
    )
    if not (asked.window_s > 0 and asked.rate_hz > 0):
        raise InputError("The window length and the rate must be above zero.")
    if not asked.window_s * asked.rate_hz <= MAX_WINDOW_SAMPLES:
        raise InputError(f"A window has up to {MAX_WINDOW_SAMPLES:,} samples. Shorten it.")
    if unknown := [name for name in scoring.sensors if not kind_of(name.partition(".")[0])]:
        raise InputError(f"There is no sensor {quoted(unknown[0])}. Use: {', '.join(Kind)}.")
    _check_shape(scoring, facts)
    return scoring


def _in_model_order(given: Sequence[str], named: Sequence[str]) -> tuple[str, ...]:
    """Follow the model where it names its classes, since scikit-learn sorts them."""
    by_meaning = {meaning_of(name): name for name in given}
    if not given or (len(given) == len(named) and by_meaning.keys() == set(map(meaning_of, named))):
        return tuple(by_meaning.get(meaning_of(name), name) for name in named)
    if moved := [a for a, b in zip(named, given, strict=False) if _moved(a, b, by_meaning)]:
        raise InputError(
            f"The model's classes are {', '.join(named)}, so {quoted(moved[0])} is in the wrong "
            "place. Give the classes in that order."
        )
    return tuple(given)


def _moved(own: str, given: str, all_given: dict[str, str]) -> bool:
    return meaning_of(own) in all_given and meaning_of(own) != meaning_of(given)


def _check_shape(scoring: Scoring, facts: ModelFacts) -> None:
    count = facts.scores or len(facts.classes) or len(scoring.classes)
    if count != len(scoring.classes):
        raise InputError(
            f"The model gives {count} scores for a window, and {len(scoring.classes)} classes are "
            "named. Name one for each score, in the model's order."
        )
    options, channels = scoring.windows, None
    if {Kind.ORIENTATION} & scoring.kinds or scoring.kinds <= set(VECTORS):
        channels = len(plan_layout(options, ()).channels)  # another sensor's channels vary
    flat = len(facts.shape) == 2
    made = [channels and channels * options.size] if flat else [channels, options.size]
    if any(a and b and a != b for a, b in zip(facts.shape[1:], made, strict=False)):
        taken = ", ".join(["windows", *(str(size or "any") for size in facts.shape[1:])])
        raise InputError(
            f"The model takes ({taken}), but {plain(scoring.window_s)} s of "
            f"{', '.join(scoring.sensors)} at {plain(scoring.rate_hz)} Hz is (windows, "
            f"{channels or 'channels'}, {options.size}). Give the window length, rate and sensors "
            "that it was trained with."
        )


def _of_trained(asked: ModelQuestion, facts: ModelFacts) -> Scoring:
    pipeline = PIPELINES.get(facts.pipeline)
    learner = pipeline.learners.get(facts.method) if pipeline else None
    if not (pipeline and learner) or facts.version > pipeline.version:
        raise InputError("A later EarShare than this server's made the model. Train it again.")
    if learner.local_only:
        raise InputError(
            f"The method {facts.method} needs PyTorch, which the sandbox does not have. Train "
            "with another method, or export a network to ONNX."
        )
    _check_no_windows(asked, "A model from `earshare train`")
    if asked.classes and set(map(meaning_of, asked.classes)) != set(map(meaning_of, facts.classes)):
        raise InputError(f"The model's classes are {', '.join(facts.classes)}. Leave yours out.")
    return _of_pipeline(pipeline.name, facts.method, facts.classes, learner.inputs)


def _of_reference(asked: ModelQuestion) -> Scoring:
    if (name := asked.reference) not in FOUND_BY:
        raise InputError(f"No pipeline {quoted(name)} can be scored. Use: {', '.join(FOUND_BY)}.")
    _check_no_windows(asked, "A reference pipeline")
    if not finds_any(name, classes := sorted(asked.classes or FOUND_BY[name])):
        raise InputError(f"The {name} pipeline finds only {', '.join(FOUND_BY[name])}. Name some.")
    return _of_pipeline(name, REFERENCE, classes, frozenset())


def _of_pipeline(name: str, method: str, classes: Sequence[str], kinds: frozenset[Kind]) -> Scoring:
    pipeline = PIPELINES[name]
    sensors = tuple(sorted(kind.value for kind in kinds or pipeline.inputs))
    events = pipeline.scored_by == "events"
    return Scoring(method, tuple(classes), name, pipeline.version, events, sensors)


def _check_no_windows(asked: ModelQuestion, what: str) -> None:
    if (asked.window_s, asked.rate_hz, asked.frame) != (None, None, "device") or asked.sensors:
        raise InputError(
            f"{what} cuts its own windows. Leave out the window length, rate, sensors and frame."
        )


def _check_classes(classes: Sequence[str]) -> None:
    if not 0 < len(classes) <= MAX_CLASSES or not all(0 < len(name) <= 200 for name in classes):
        raise InputError(f"Give from 1 to {MAX_CLASSES} classes, of 1 to 200 characters each.")
    seen: dict[str, str] = {}
    for name in classes:
        if (meaning := meaning_of(name)) in seen:
            raise InputError(
                f"The classes {quoted(seen[meaning])} and {quoted(name)} mean the same. Give each "
                "class once."
            )
        seen[meaning] = name


def _check_study(scoring: Scoring, access: Access) -> None:
    study = access.study
    if absent := sorted(kind for kind in scoring.kinds if kind not in study.sensors):
        raise InputError(
            f"The model needs {', '.join(absent)}, which {study.slug} does not have. It has: "
            f"{', '.join(study.sensors) or 'no standard sensors'}."
        )
    if not any(may_be_scored_on(access, name) for name in scoring.classes):
        raise InputError(
            f"{study.slug} lists none of the classes {', '.join(scoring.classes)}. "
            f"{describe_labels(access)}"
        )


def _names(given: Sequence[str]) -> tuple[str, ...]:
    return tuple(name.strip() for name in given if name.strip())
