"""Commands for private queries, submitted code and their budget."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from uuid import UUID

import typer

from repository.cli import output
from repository.cli.connection import Slugs, connect
from repository.cli.output import AsJson, say, show
from repository.cli.policy import read_text

if TYPE_CHECKING:
    from collectors.queries import Answer, Question

Epsilon = Annotated[str | None, typer.Option(metavar="NUMBER", help="How much budget to spend.")]
TargetError = Annotated[
    float | None, typer.Option(help="The error you can accept, in place of --epsilon.")
]
Stat = Annotated[str, typer.Option(help="count, sum, mean, variance, quantile or histogram.")]
Label = Annotated[str, typer.Option(help="Only episodes with this label.")]
Where = Annotated[list[str] | None, typer.Option(help="A filter like 'age>=30'. All apply.")]
GroupBy = Annotated[str, typer.Option(help="Group by this categorical attribute.")]
Quantile = Annotated[float | None, typer.Option(help="Which quantile. [default: 0.5]")]
Bins = Annotated[int | None, typer.Option(help="Number of histogram bins. [default: 10]")]
Bounds = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="LOW HIGH", help="Values are clamped to these."),
]
Private = Annotated[bool, typer.Option("--private", help="Add noise even where none is needed.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show the expected error and cost.")]


def query(
    slugs: Slugs,
    measure: Annotated[str, typer.Option(help="As in steps.cadence_spm or participants.age.")] = "",
    epsilon: Epsilon = None,
    error: TargetError = None,
    stat: Stat = "mean",
    label: Label = "",
    where: Where = None,
    group_by: GroupBy = "",
    quantile: Quantile = None,
    bins: Bins = None,
    bounds: Bounds = None,
    private: Private = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Ask for a statistic under differential privacy."""
    from collectors.queries import Question

    pairs = [bounds] if bounds else []
    question = Question(measure, stat, label, where or (), group_by, quantile, bins, pairs, private)
    _ask(slugs, question, epsilon, error, dry_run, as_json)


def submit(
    script: Annotated[Path, typer.Argument(help="A Python file with measure(recordings).")],
    slugs: Slugs,
    bounds: Bounds = None,
    and_bounds: Annotated[
        list[str] | None, typer.Option(metavar="LOW,HIGH", help="Bounds of each further result.")
    ] = None,
    epsilon: Epsilon = None,
    error: TargetError = None,
    slot: Annotated[float, typer.Option(help="Seconds to run for each participant.")] = 2.0,
    rehearse: Annotated[
        bool, typer.Option("--try", help="Run it on simulated recordings, at no cost.")
    ] = False,
    stat: Stat = "mean",
    label: Label = "",
    where: Where = None,
    group_by: GroupBy = "",
    quantile: Quantile = None,
    bins: Bins = None,
    private: Private = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Run your own code on each participant, and get a private statistic of its results."""
    from collectors.queries import Question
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
    question = Question(
        "", stat, label, where or (), group_by, quantile, bins, pairs, private, code, slot
    )
    if rehearse:
        _trial_run(slugs, question, as_json)
    else:
        _ask(slugs, question, epsilon, error, dry_run, as_json)


def cancel(query_id: Annotated[UUID, typer.Argument(metavar="ID")]) -> None:
    """Stop one of your queries or scripts. Nothing is refunded."""
    from collectors.queries import cancel as cancel_query

    cancel_query(connect(), str(query_id))
    say("Cancelled. Repeating the query resumes it, with no new charge.")


def budget(
    slug: str,
    epsilon: Annotated[str | None, typer.Option(metavar="NUMBER", help="Set the budget.")] = None,
    allowance: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Set what each analyst may spend.")
    ] = None,
    analyst: Annotated[str | None, typer.Option(help="Apply --allowance to this analyst.")] = None,
    pool: Annotated[str | None, typer.Option(help="Join this participant pool.")] = None,
    approve_code: Annotated[bool | None, typer.Option(help="Approve each script first.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show a study's privacy ledger. Its contributor can also change the settings."""
    from ingest.errors import InputError

    if analyst and allowance is None:
        raise InputError("--analyst goes with --allowance. Add that.")
    connection, route = connect(), f"studies/{slug}/budget/"
    if analyst:
        connection.json("POST", f"{route}allowances/", {"analyst": analyst, "epsilon": allowance})
    given = {"epsilon": epsilon, "pool": pool, "approve_code": approve_code}
    given["allowance"] = None if analyst else allowance
    changes = {name: value for name, value in given.items() if value is not None}
    found = connection.json("PATCH", route, changes) if changes else connection.json("GET", route)
    if as_json:
        output.show_json(found)
        return
    spent, left = found["spent"], found["remaining_epsilon"]
    show(f"ε {spent:g} of {found['epsilon']:g} is spent. You can spend {left:g}.")
    overrides = "".join(f", {name} {each:g}" for name, each in found["allowances"].items())
    show(f"Allowance: {found['allowance']:g}{overrides}. Pool: {found['pool'] or 'none'}.")
    rows = [
        (c["created_at"][:16], c["analyst"], f"{c['epsilon']:g}", c["question"])
        for c in found["charges"]
    ]
    if rows:
        output.show_table(("When (UTC)", "Analyst", "ε", "Question"), rows)


def _check_finite(question: "Question", error: float | None = None) -> None:
    from ingest.errors import InputError

    numbers = [
        question.slot_s,
        question.quantile,
        error,
        *(end for p in question.bounds for end in p),
    ]
    if not all(math.isfinite(number or 0) for number in numbers):
        raise InputError("Bounds and other numbers must be finite. Correct the command.")


def _ask(
    slugs: list[str],
    question: "Question",
    epsilon: str | None,
    error: float | None,
    dry_run: bool,
    as_json: bool,
) -> None:
    from collectors import queries
    from ingest.errors import InputError

    if (epsilon is None) == (error is None):
        raise InputError("Give either --epsilon E, or --error X to spend what that error needs.")
    _check_finite(question, error)
    connection = connect()
    expected = queries.estimate(connection, slugs, question, epsilon, error)
    (show if dry_run and not as_json else say)(expected["summary"])
    if expected["warning"]:
        say(f"Warning: {expected['warning']}")
    if dry_run:
        if as_json:
            output.show_json(expected)
        return
    started = queries.start(connection, slugs, question, epsilon or expected["epsilon"] or 1)
    if started["ready_at"]:
        say(f"The answer appears at {started['ready_at'][11:19]} UTC, whatever the script does.")
        say(f"To stop it: earshare cancel {started['id']}")
    answer = queries.wait_for(connection, started)
    _show(answer, as_json)
    if not answer.exact:
        cost = "It cost nothing this time" if answer.repeated else f"Spent ε {answer.epsilon:g}"
        say(f"{cost}. You have ε {answer.remaining_epsilon:g} left.")
    say(f"Chart: {connection.url}/queries/{answer.id}/")


def _show(answer: "Answer", as_json: bool) -> None:
    figures, several = answer.figures, len(answer.figures) > 1
    if as_json:
        result: dict[str, object] = {"value": answer.value, "interval": answer.interval}
        if several:
            result = {key: [getattr(f, key) for f in figures] for key in ("value", "interval")}
            result["names"] = [figure.name for figure in figures]
        spent = {"epsilon": answer.epsilon, "remaining_epsilon": answer.remaining_epsilon}
        output.show_json(result | spent)
        return
    rows = []
    for figure in figures:
        low, high = (f"{end:,.5g}" for end in figure.interval or (0, 0))
        spread = "exact" if answer.exact else f"95% interval {low} to {high}"
        rows.append(
            (figure.name, "nobody" if figure.value is None else f"{figure.value:,.5g}", spread)
        )
    if several:
        output.show_table((answer.question, answer.unit, ""), rows)
    elif answer.value is None:
        show(f"No participant has a value for the {answer.question}.")
    else:
        show(f"{answer.question}: {rows[0][1]} ({rows[0][2]})")


def _trial_run(slugs: list[str], question: "Question", as_json: bool) -> None:
    from collectors.queries import try_script
    from ingest.errors import InputError

    _check_finite(question)
    runs = try_script(connect(), slugs, question)
    tell = say if as_json else show
    for number, run in enumerate(runs, 1):
        value = ", ".join(f"{each:.6g}" for each in run["value"] or ()) or "no value"
        outside = ", outside your bounds" if run["clamped"] else ""
        tell(f"Simulated participant {number}: {value}{outside} (in {run['seconds']:.2f} s)")
        for text in filter(None, (run["output"], run["problem"])):
            tell(text.rstrip().expandtabs())
    if as_json:
        output.show_json({"runs": runs})
    if not any(run["value"] for run in runs):
        raise InputError("The script gave no value for any simulated participant. Fix it.")
