"""Commands that run, train and evaluate the reference pipelines."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from analytics.learning.progress import reporting_progress
from repository.cli import local_files, output
from repository.cli.connection import connect
from repository.cli.output import AsJson, say, show

if TYPE_CHECKING:
    from analytics.evaluation.dataset import Example
    from analytics.learning.model import Model
    from analytics.pipelines.interface import Pipeline

Method = Annotated[str | None, typer.Option(help="One of the pipeline's methods.")]
ModelFile = Annotated[Path | None, typer.Option("--model", metavar="FILE", help="Made by `train`.")]
Studies = Annotated[
    list[str], typer.Argument(metavar="STUDY...", help="Studies, as folders or zips, or checkouts.")
]
OnServer = Annotated[bool, typer.Option("--server", help="Run on the server, with study slugs.")]
AcceptTerms = Annotated[
    bool, typer.Option("--accept-terms", help="With --server: accept the terms.")
]
Classes = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Only these common labels, each with those under it."),
]
DataType = Annotated[str, typer.Option(help="With --server: motion or audio.")]


def analyze(
    pipeline: str,
    file_or_study: Path,
    method: Method = None,
    model_file: ModelFile = None,
    columns: local_files.Columns = None,
    units: local_files.Units = None,
    rate: local_files.Rate = None,
    encoding: local_files.Encoding = None,
    decimal: local_files.DecimalMark = None,
    as_json: AsJson = False,
) -> None:
    """Run a pipeline on a file, or on each episode of a study."""
    from analytics.evaluation.cross_validation import choose_method
    from analytics.pipelines.interface import Analysis, UnfitInput
    from analytics.pipelines.registry import find_pipeline
    from ingest.errors import InputError, Problem

    chosen = find_pipeline(pipeline)
    model = _read_model(chosen, model_file, method)
    if (
        not model
        and (method := choose_method(chosen, method, learning=False)) not in chosen.methods
    ):
        raise InputError(
            f"The method {method} needs a model. Make one with `train`, and add --model."
        )
    problems: list[Problem] = []
    unfit: list[Problem] = []
    rows = []
    options = local_files.read_options(columns, units, rate, encoding, decimal)
    for participant, files, recording in local_files.episodes_in(file_or_study, options, problems):
        why = {}
        try:
            with _report_bad_model(model_file):
                analysis = chosen.analyze(recording, method, model)
        except UnfitInput as error:
            analysis = Analysis(dict.fromkeys(measure.name for measure in chosen.measures))
            why = {"unfit": str(error)}
            unfit.append(Problem(f"{error}.", files[0]))
        rows.append((participant or "-", files[0], analysis.measures))
        if as_json:
            events = [
                {"start_s": e.start_s, "end_s": e.end_s, "label": e.label} for e in analysis.events
            ]
            result = {"measures": analysis.measures, "events": events, **why}
            output.show_json({"participant": participant, "files": files, **result})
    if rows and not as_json:
        names = list(dict.fromkeys(name for *_, measures in rows for name in measures))
        lines = (
            (who, file, *(_number(own.get(name)) for name in names)) for who, file, own in rows
        )
        output.show_table(("participant", "file", *names), lines)
    if problems or len(unfit) == len(rows):
        raise InputError(*problems, *unfit)
    output.say_warnings(unfit)


def train(
    pipeline: str,
    studies: Studies,
    file: Annotated[Path, typer.Option("--output", "-o", dir_okay=False, help="The model file.")],
    method: Method = None,
    personalize: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="Adapt this model to the study's wearer.")
    ] = None,
    server: OnServer = False,
    accept_terms: AcceptTerms = False,
    data_type: DataType = "motion",
    as_json: AsJson = False,
    classes: Classes = None,
) -> None:
    """Train a model on the labels of one or more studies."""
    from analytics.evaluation import cross_validation
    from analytics.learning.model import model_bytes
    from analytics.pipelines.registry import find_pipeline
    from collectors.remote_training import run_job
    from ingest.errors import InputError

    _check_folder_of(file)
    wanted = _classes(classes, server=server)
    if personalize and wanted:
        raise InputError("A personalized model keeps its classes. Leave --classes out.")
    if server and personalize:
        raise InputError("A model is personalized on your own computer. Leave --server out.")
    if server:
        summary = run_job(
            connect(),
            "train",
            pipeline,
            studies,
            file,
            accept_terms=accept_terms,
            method=method or "",
            data_type=data_type,
        )
    else:
        chosen = find_pipeline(pipeline)
        if general := _read_model(chosen, personalize, method):
            with _report_bad_model(personalize):
                model = cross_validation.personalize(chosen, general, _examples(studies))
        else:
            examples, method = _examples(studies), cross_validation.choose_learner(chosen, method)
            with output.progress_bars() as bars, reporting_progress(bars):
                model = cross_validation.train(chosen, examples, method, wanted)
        file.write_bytes(model_bytes(model))
        summary = model.summary
    if as_json:
        output.show_json(summary)
    else:
        show(f"{file}: {summary['method']}, for {', '.join(summary['classes'])}")
        say("A model can give away what it was trained on. Keep it as you keep that data.")


def evaluate(
    pipeline: str,
    studies: Studies,
    method: Method = None,
    split: Annotated[
        str | None, typer.Option(help="participant (the default), study, within, part or activity.")
    ] = None,
    model_file: ModelFile = None,
    report: Annotated[
        Path | None, typer.Option("--output", "-o", dir_okay=False, help="Save an HTML report.")
    ] = None,
    server: OnServer = False,
    accept_terms: AcceptTerms = False,
    data_type: DataType = "motion",
    as_json: AsJson = False,
    classes: Classes = None,
) -> None:
    """Score a method against labels or truth.csv, training it for each fold if it learns."""
    from analytics.evaluation import cross_validation
    from analytics.evaluation.report import report_html
    from analytics.evaluation.splits import Split
    from analytics.pipelines.registry import find_pipeline
    from collectors.remote_training import run_job
    from ingest.errors import InputError, quoted

    _check_folder_of(report)
    wanted = _classes(classes, server=server)
    if split and split not in list(Split):
        raise InputError(f"There is no split {quoted(split)}. Use: {', '.join(Split)}.")
    if server and model_file:
        raise InputError(
            "The server takes no model. Check the studies out, and leave --server out."
        )
    if server:
        summary = run_job(
            connect(),
            "evaluate",
            pipeline,
            studies,
            report,
            accept_terms=accept_terms,
            method=method or "",
            split=split or "",
            data_type=data_type,
        )
    else:
        chosen = find_pipeline(pipeline)
        model = _read_model(chosen, model_file, method)
        method = cross_validation.choose_method(chosen, method, learning=True)
        with (
            output.progress_bars() as bars,
            reporting_progress(bars),
            _report_bad_model(model_file),
        ):
            examples = _examples(studies)
            evaluation = cross_validation.evaluate(
                chosen,
                examples,
                method,
                Split(split) if split else None,
                model,
                lambda _: bars("Training", 0, 0),
                wanted,
            )
        summary = evaluation.to_json()
        if report:
            source = ", ".join(Path(study).resolve().name for study in studies)
            report.write_text(report_html(evaluation, source), encoding="utf-8")
    output.say_warnings(f"{each['episode']}: {each['why']}." for each in summary["unfit"])
    for note in summary.get("notes", ()):
        say(note)
    if as_json:
        output.show_json(summary)
    else:
        _show_scores(summary)


def _examples(studies: list[str]) -> list["Example"]:
    """Read local studies and checkouts. With several, names begin with their study's."""
    from analytics.evaluation.dataset import example_of, read_examples, read_truths
    from collectors.loading import load
    from ingest.study.manifest import MANIFEST_NAME

    notes: list[object] = []
    paths = list(dict.fromkeys(Path(each).resolve() for each in studies))
    local = [path for path in paths if path.is_file() or (path / MANIFEST_NAME).is_file()]
    if len(paths) == len(local) == 1:
        examples = read_examples(local[0], notes.append)
        output.say_warnings(notes)
        return examples
    # The readers' warnings are for `validate` to show, as with one study.
    with warnings.catch_warnings(action="ignore", category=UserWarning), load(paths) as recordings:
        examples = [
            example_of(each, f"{each.attributes['study']}/{each.attributes['episode']}")
            for each in recordings
        ]
    truths = {
        f"{study}/{episode}": truth
        for study in {each.study for each in examples}
        for path in local
        if path.as_posix().endswith(f"/{study}")
        for episode, truth in read_truths(path, notes.append).items()
    }
    output.say_warnings(notes)
    return [replace(each, truth=truths.get(each.name, {})) for each in examples]


def _classes(text: str | None, *, server: bool) -> list[str] | None:
    from ingest.errors import InputError

    if text is not None and server:
        raise InputError(
            "The server takes no --classes. Check the studies out, and leave --server out."
        )
    return None if text is None else text.split(",")


def _read_model(pipeline: "Pipeline", file: Path | None, method: str | None) -> "Model | None":
    from analytics.learning.model import read_model
    from ingest.errors import InputError

    if file is None:
        return None
    try:
        model = read_model(file.read_bytes())
        if model.pipeline != pipeline.name:
            raise InputError(f"this is a model for {model.pipeline}. Name that pipeline.")
        if model.version > pipeline.version or model.method not in pipeline.learners:
            raise InputError("a later EarShare made this model. Upgrade EarShare.")
        if method not in (None, model.method):
            raise InputError(f"this is a model for the method {model.method}. Leave --method out.")
    except OSError as error:
        raise InputError(f"{file}: cannot be opened: {error.strerror}. Check the path.") from None
    except InputError as error:
        raise error.in_file(str(file)) from None
    return model


@contextmanager
def _report_bad_model(model_file: Path | None) -> Iterator[None]:
    """Turn errors from a model file whose arrays do not fit together into an `InputError`."""
    from analytics.pipelines.interface import UnfitInput
    from ingest.errors import InputError

    try:
        yield
    except (UnfitInput, InputError):
        raise
    except (LookupError, ValueError, TypeError):
        if model_file is None:
            raise
        raise InputError(f"{model_file}: its parts do not fit together. Train it again.") from None


def _check_folder_of(file: Path | None) -> None:
    from ingest.errors import InputError

    if file and not file.resolve().parent.is_dir():
        raise InputError(f"{file.parent} is not a folder. Make it, or save elsewhere.")


def _number(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 1 if abs(value) >= 10 else 3):,}"


def _show_scores(summary: Mapping[str, Any]) -> None:
    split = f", split by {summary['split']}" if summary["split"] else ""
    show(f"{summary['pipeline']}, method {summary['method']}{split}")
    if summary["scores"]:
        folds = [*summary["folds"].items(), ("All together", summary["scores"])]
        rows = ((name, *map(_number, own.values())) for name, own in folds)
        output.show_table(("", *summary["scores"]), rows)
    if "transfer" in summary:
        from analytics.evaluation.transfer import Transfer

        show(f"\n{Transfer.from_json(summary['transfer'])!r}")
    for name, figures in summary["measures"].items():
        show(
            f"{name}: "
            + ", ".join(f"{k.replace('_', ' ')} {_number(v)}" for k, v in figures.items())
        )
