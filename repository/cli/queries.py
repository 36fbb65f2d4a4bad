"""Commands for private queries and submitted code."""

from pathlib import Path
from typing import Annotated
from uuid import UUID

import typer

from repository.cli.asking import (
    All,
    Asking,
    Compare,
    DryRun,
    Epsilon,
    GroupBy,
    Private,
    Slot,
    Slugs,
    TargetError,
    Try,
    Where,
)
from repository.cli.connection import connect
from repository.cli.output import AsJson, say
from repository.cli.policy import read_text

Stat = Annotated[
    str, typer.Option(help="count, sum, mean, median, variance, quantile or histogram.")
]
Label = Annotated[str, typer.Option(help="Only episodes with this label.")]
Quantile = Annotated[float | None, typer.Option(help="Which quantile. [default: 0.5]")]
Bins = Annotated[int | None, typer.Option(help="Number of histogram bins. [default: 10]")]
Bounds = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="LOW HIGH", help="Values are clamped to these."),
]


def query(
    slugs: Slugs = None,
    measure: Annotated[str, typer.Option(help="As in steps.cadence_spm or participants.age.")] = "",
    epsilon: Epsilon = None,
    error: TargetError = None,
    stat: Stat = "mean",
    label: Label = "",
    where: Where = None,
    group_by: GroupBy = "",
    compare: Compare = None,
    quantile: Quantile = None,
    bins: Bins = None,
    bounds: Bounds = None,
    slot: Annotated[
        float, typer.Option(help="Seconds for each participant, for a reviewed signal.")
    ] = 2.0,
    pooled: All = False,
    private: Private = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Ask for a statistic under differential privacy."""
    from collectors.queries import Question

    (asking := Asking(slugs or [], pooled, epsilon, error, as_json)).check()
    pairs = [bounds] if bounds else []
    given = (measure, stat, label, where or (), group_by, quantile, bins, pairs, private)
    asking.ask(Question(*given, slot_s=slot, compare=compare or ()), dry_run=dry_run)


def submit(
    script: Annotated[Path, typer.Argument(help="A Python file with measure(recordings).")],
    slugs: Slugs = None,
    bounds: Bounds = None,
    and_bounds: Annotated[
        list[str] | None, typer.Option(metavar="LOW,HIGH", help="Bounds of each further result.")
    ] = None,
    file: Annotated[
        list[Path] | None, typer.Option(help="A data file that it opens by name. Repeatable.")
    ] = None,
    epsilon: Epsilon = None,
    error: TargetError = None,
    slot: Slot = 2.0,
    rehearse: Try = False,
    stat: Stat = "mean",
    label: Label = "",
    where: Where = None,
    group_by: GroupBy = "",
    compare: Compare = None,
    quantile: Quantile = None,
    bins: Bins = None,
    pooled: All = False,
    private: Private = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Run your own code on each participant, and get a private statistic of its results."""
    from collectors.queries import Question
    from collectors.scores import send_data_files
    from ingest.errors import InputError

    if not (bounds or rehearse):
        raise InputError("Give the range of the script's result, with --bounds LOW HIGH.")
    try:
        further = [(float(a), float(b)) for a, b in (each.split(",") for each in and_bounds or ())]
    except ValueError:
        raise InputError("Write --and-bounds as two numbers, as in --and-bounds=-1,2.5.") from None
    pairs, code = [bounds or (-1e15, 1e15), *further], read_text(script)
    if not code.strip():
        raise InputError(f"{script} is empty. It needs a function: def measure(recordings): ...")
    (asking := Asking(slugs or [], pooled, epsilon, error, as_json)).check(trial=rehearse)
    files = send_data_files(connect(), file) if file else {}
    given = ("", stat, label, where or (), group_by, quantile, bins, pairs, private, code, slot)
    question = Question(*given, files=files, compare=compare or ())
    if rehearse:
        asking.try_out(question)
    else:
        asking.ask(question, dry_run=dry_run)


def cancel(query_id: Annotated[UUID, typer.Argument(metavar="ID")]) -> None:
    """Stop one of your queries or scripts. Nothing is refunded."""
    from collectors.queries import cancel as cancel_query

    cancel_query(connect(), str(query_id))
    say("Cancelled. Repeating the query resumes it, with no new charge.")
