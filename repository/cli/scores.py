"""Commands to score a model, and for a study's leaderboard and summary."""

import shlex
from typing import Annotated, Any
from uuid import UUID

import typer

from ingest.plain_numbers import plain
from repository.cli import output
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
    figure_cells,
)
from repository.cli.connection import connect
from repository.cli.output import AsJson, say, show

_MAX_NAME_LENGTH = 80


def score(
    model: Annotated[
        str, typer.Argument(help="An ONNX file, one from `train`, or a pipeline such as activity.")
    ],
    slugs: Slugs = None,
    window_s: Annotated[float | None, typer.Option(help="An ONNX model's window length.")] = None,
    rate: Annotated[float | None, typer.Option(help="Its sample rate, in Hz.")] = None,
    sensors: Annotated[str, typer.Option(help="Its sensors in order, as in acc,gyro.")] = "",
    classes: Annotated[str, typer.Option(help="Its classes, in the order of its scores.")] = "",
    frame: Annotated[str, typer.Option(help="device, or gravity as in windows().")] = "device",
    epsilon: Epsilon = None,
    error: TargetError = None,
    recall: Annotated[
        bool, typer.Option("--recall", help="Each class's recall too, for half of the ε.")
    ] = False,
    publish: Annotated[
        str | None, typer.Option(metavar="NAME", help="Put the score on the leaderboard.")
    ] = None,
    slot: Slot = 5.0,
    rehearse: Try = False,
    where: Where = None,
    group_by: GroupBy = "",
    compare: Compare = None,
    pooled: All = False,
    private: Private = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Test a model on a study's participants, and get the private mean of their scores."""
    from collectors import scores
    from collectors.queries import ModelQuestion, Question
    from ingest.errors import InputError

    (asking := Asking(slugs or [], pooled, epsilon, error, as_json)).check(trial=rehearse)
    if publish is not None and not 0 < len(publish.strip()) <= _MAX_NAME_LENGTH:
        raise InputError(f"Give --publish a name of 1 to {_MAX_NAME_LENGTH} characters.")
    if publish and (len(set(asking.slugs)) != 1 or pooled or where or group_by):
        raise InputError("A leaderboard has scores over all of one study. Leave --publish out.")
    names = [[name for name in each.split(",") if name] for each in (sensors, classes)]
    asked = ModelQuestion("", "", window_s, rate, names[0], names[1], frame, recall)
    if (asked := scores.with_model(connect(), asked, model)).reference and publish:
        raise InputError(
            "A reference pipeline's private score is listed by itself, beside any published model "
            "with the same classes. Use --private in place of --publish."
        )
    question = Question(
        model=asked,
        where=where or (),
        group_by=group_by,
        compare=compare or (),
        private=private or bool(publish),
        slot_s=slot,
    )
    if rehearse:
        asking.try_out(question)
    elif (answer := asking.ask(question, dry_run=dry_run)) and publish:
        scores.publish(connect(), answer.id, publish)
        say(f"Published. To see it: earshare leaderboard {answer.studies[0]}")


def leaderboard(
    slug: str,
    remove: Annotated[
        UUID | None, typer.Option(metavar="ID", help="Take this query's score off it.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show the scores that their authors have published for a study."""
    from collectors import scores
    from collectors.queries import figure_from
    from policies.privacy.guarantee import WHAT_EPSILON_IS

    connection = connect()
    if remove:
        connection.request("DELETE", f"queries/{remove}/published/")
    boards = scores.leaderboard(connection, slug)
    if as_json:
        output.show_json({"boards": boards})
        return
    say(WHAT_EPSILON_IS if boards else "No score is published. `score --publish NAME` adds one.")
    for board in boards:
        show(f"{board['metric']} on {', '.join(board['classes'])}")
        rows = [
            (
                "{} to {}, tied".format(*each["ranks"]) if each["tied"] else str(each["ranks"][0]),
                each["name"],
                each["author"] or "baseline",
                *figure_cells(figure_from(each)),
                plain(each["epsilon"], 12),
            )
            for each in board["entries"]
        ]
        output.show_table(("Rank", "Model", "By", "Score", "", "ε"), rows)
        if name := board["unscored_baseline"]:
            words = ["score", name, slug, "--classes", ",".join(board["classes"]), "--private"]
            say(f"Nobody has scored the baseline: earshare {shlex.join(words)} --epsilon 1")


def summary(
    slug: str,
    share: Annotated[
        str | None,
        typer.Option(metavar="NUMBER", help="Show what this share of the budget buys, as in 0.2."),
    ] = None,
    item: Annotated[list[str] | None, typer.Option(help="A figure to have. Repeatable.")] = None,
    release: Annotated[
        bool, typer.Option("--release", help="Spend the share. A version has one summary.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show a study's free summary. Its contributor previews and releases it with --share."""
    from collectors import scores
    from collectors.queries import figure_from
    from ingest.errors import InputError
    from policies.privacy.guarantee import WHAT_EPSILON_IS

    connection, route = connect(), f"studies/{slug}/summary/"
    if share is None and (item or release):
        raise InputError("Choose a share of the budget, as in --share 0.2.")
    wanted = {"share": share, "items": item or []}
    if share is not None and not release:
        _show_preview(connection.json("POST", f"{route}preview/", wanted), as_json)
        return
    if release:
        connection.json("POST", route, wanted)
    found = scores.summary(connection, slug)
    if as_json:
        output.show_json(found)
        return
    say(f"{WHAT_EPSILON_IS} This summary cost ε {plain(found['epsilon'], 12)}, once.")
    rows = [
        (", ".join(filter(None, [part["title"], each["name"]])), value, part["unit"], spread)
        for part in found["parts"]
        for each in part["figures"]
        for value, spread in [figure_cells(figure_from(each))]
    ]
    output.show_table(("Figure", "Value", "Unit", ""), rows)


def _show_preview(preview: dict[str, Any], as_json: bool) -> None:
    from policies.privacy.guarantee import WHAT_EPSILON_IS

    if as_json:
        output.show_json(preview)
        return
    say(WHAT_EPSILON_IS)
    cost, left = (plain(preview[key], 12) for key in ("epsilon", "budget_left"))
    show(f"It costs ε {cost} of the {left} that is left, shared equally by the chosen figures.")
    rows = [
        (
            "yes" if each["chosen"] else "",
            each["name"],
            each["title"],
            f"±{plain(each['error'], 3)} {each['unit']}".rstrip()
            + ("" if each["useful"] else ", mostly noise"),
        )
        for each in preview["items"]
    ]
    output.show_table(("Chosen", "--item", "Figure", "Expected 95% interval"), rows)
    say("Choose others with --item. Add --release to spend it.")
