"""What the commands that ask a question share: their options, the asking, and the output."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from ingest.plain_numbers import plain, rounded_for
from repository.cli import output
from repository.cli.connection import connect
from repository.cli.output import say, show

if TYPE_CHECKING:
    from collectors.queries import Answer, AnswerValue, Question

Slugs = Annotated[
    list[str] | None, typer.Argument(metavar="SLUG...", help="Names from the catalogue.")
]
All = Annotated[bool, typer.Option("--all", help="Pool every study that can answer.")]
Epsilon = Annotated[
    str | None,
    typer.Option(metavar="NUMBER", help="How much privacy budget to spend. More means less noise."),
]
TargetError = Annotated[
    float | None, typer.Option(help="The error you can accept, in place of --epsilon.")
]
Where = Annotated[list[str] | None, typer.Option(help="A filter like 'age>=30'. All apply.")]
GroupBy = Annotated[str, typer.Option(help="Group by this categorical attribute.")]
Compare = Annotated[
    tuple[str, str] | None, typer.Option(metavar="A B", help="Show two groups' difference.")
]
Slot = Annotated[float, typer.Option(help="Seconds to run for each participant.")]
Try = Annotated[bool, typer.Option("--try", help="Run it on simulated recordings, at no cost.")]
Private = Annotated[bool, typer.Option("--private", help="Add noise even where none is needed.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show the expected error and cost.")]

_REASONS_SHOWN = 5


@dataclass(frozen=True)
class Asking:
    """Whom to ask, for how much, and how to show the answer."""

    slugs: list[str]
    pooled: bool
    epsilon: str | None
    error: float | None
    as_json: bool

    def check(self, *, trial: bool = False) -> None:
        """Refuse what is plainly missing, before any file is sent."""
        from ingest.errors import InputError

        if not (self.slugs or self.pooled):
            raise InputError("Name a study, or give --all to pool every study that can answer.")
        if not trial and (self.epsilon is None) == (self.error is None):
            raise InputError(
                "Give either --epsilon E, or --error X to spend what that error needs."
            )

    def ask(self, question: "Question", *, dry_run: bool) -> "Answer | None":
        from collectors import queries
        from policies.privacy.guarantee import WHAT_EPSILON_IS

        _check_finite(question, self.error)
        connection, slugs = connect(), self._studies(question)
        expected = queries.estimate(connection, slugs, question, self.epsilon, self.error)
        if not expected["exact"]:
            say(WHAT_EPSILON_IS)
        (show if dry_run and not self.as_json else say)(expected["summary"])
        if expected["warning"]:
            say(f"Warning: {expected['warning']}")
        if not (expected.get("useful", True) or self.pooled):
            say("--all pools every study that can answer. With --dry-run it shows what that gives.")
        if dry_run:
            if self.as_json:
                output.show_json(expected)
            return None
        epsilon = self.epsilon or expected["epsilon"] or 1
        started = queries.start(connection, slugs, question, epsilon)
        if at := started["ready_at"]:
            fixed = "the script does" if question.script else "the recordings hold"
            say(f"The answer appears at {at[11:19]} UTC, whatever {fixed}.")
            say(f"To stop it: earshare cancel {started['id']}")
        answer = queries.wait_for(connection, started)
        (_show_json if self.as_json else _show)(answer)
        if not answer.exact:
            spent, left = plain(answer.epsilon, 12), plain(answer.remaining_epsilon, 12)
            cost = "It cost nothing this time" if answer.repeated else f"Spent ε {spent}"
            say(f"{cost}. You have ε {left} left.")
        say(f"Chart: {connection.url}/queries/{answer.id}/")
        return answer

    def try_out(self, question: "Question") -> None:
        from collectors.queries import try_script
        from ingest.errors import InputError

        _check_finite(question)
        runs = try_script(connect(), self._studies(question), question)
        tell = say if self.as_json else show
        for number, run in enumerate(runs, 1):
            values = ("none" if each is None else plain(each) for each in run["value"] or ())
            value = "; ".join(values) or "no value"
            outside = ", outside your bounds" if run["clamped"] else ""
            tell(f"Simulated participant {number}: {value}{outside} (in {run['seconds']:.2f} s)")
            for text in filter(None, (run["output"], run["problem"])):
                tell(text.rstrip().expandtabs())
        if self.as_json:
            output.show_json({"runs": runs})
        if not any(run["value"] for run in runs):
            what = "model" if question.model else "script"
            raise InputError(f"The {what} gave no value for any simulated participant. Fix it.")
        if question.model:
            say("This shows that the model runs. It says nothing of its score on real people.")

    def _studies(self, question: "Question") -> list[str]:
        from collectors import queries

        if not self.pooled:
            return self.slugs
        found = queries.pool(connect(), self.slugs, question, self.epsilon)
        say(f"Pooling {found['participants']:,} participants of: {', '.join(found['studies'])}")
        for slug, why in list(found["left_out"].items())[:_REASONS_SHOWN]:
            say(f"Left out {slug}: {why}")
        if (more := len(found["left_out"]) - _REASONS_SHOWN) > 0:
            say(f"Left out {more:,} more.")
        return list(found["studies"])


def figure_cells(figure: "AnswerValue", *, exact: bool = False) -> tuple[str, str]:
    """Write a figure's value, or why there is none, and its interval."""
    from policies.privacy.guarantee import TOO_NOISY

    if figure.value is None or figure.interval is None:
        return "nobody", "exact"
    width = figure.interval[1] - figure.interval[0]
    value, low, high = (rounded_for(each, width) for each in (figure.value, *figure.interval))
    spread = "exact" if exact else f"95% interval {low} to {high}"
    return TOO_NOISY if figure.too_noisy else value, spread


def _show(answer: "Answer") -> None:
    figures = [*answer.figures, *filter(None, [answer.difference])]
    rows = [(figure.name, *figure_cells(figure, exact=answer.exact)) for figure in figures]
    if answer.title and answer.title.casefold() != answer.question.casefold():
        say(f"{answer.title}, in {answer.unit}" if answer.unit else answer.title)
    if len(rows) > 1:
        output.show_table((answer.question, answer.unit, ""), rows)
    elif answer.value is None:
        show(f"No participant has a value for the {answer.question}.")
    else:
        show(f"{answer.question}: {rows[0][1]} ({rows[0][2]})")
    if any(figure.too_noisy for figure in figures):
        say(
            "An interval that covers most of the possible range says little. Pool more studies or "
            "spend more. It also happens when few people have a value, as when code fails."
        )


def _show_json(answer: "Answer") -> None:
    keys = ("value", "interval", "too_noisy")
    result: dict[str, object] = {key: getattr(answer, key) for key in keys}
    if len(answer.figures) > 1:
        result = {key: [getattr(figure, key) for figure in answer.figures] for key in keys}
        result["names"] = [figure.name for figure in answer.figures]
    if answer.difference:
        result["difference"] = asdict(answer.difference)
    spent = {"epsilon": answer.epsilon, "remaining_epsilon": answer.remaining_epsilon}
    output.show_json(result | spent)


def _check_finite(question: "Question", error: float | None = None) -> None:
    from ingest.errors import InputError

    numbers = [question.slot_s, question.quantile, error]
    numbers += [end for pair in question.bounds for end in pair]
    numbers += [question.model.window_s, question.model.rate_hz] if question.model else []
    if not all(math.isfinite(number or 0) for number in numbers):
        raise InputError("Bounds and other numbers must be finite. Correct the command.")
