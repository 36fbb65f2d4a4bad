"""Terminal output: `show` prints results to stdout, and `say` everything else to stderr."""

import json
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

FAILED, BAD_INPUT, REFUSED = 1, 2, 3
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    """Replace control characters, so that other people's text cannot control the terminal."""
    return _CONTROLS.sub("?", text)


def show(text: str) -> None:
    print(printable(text), flush=True)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def show_json(value: object) -> None:
    print(json.dumps(value, allow_nan=False), flush=True)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        show("  ".join(c.ljust(w) for c, w in zip(line, widths, strict=True)).rstrip())


def say_warnings(warnings: Iterable[object]) -> None:
    """Print warnings, merging those that several files share."""
    places = defaultdict(list)
    for warning in warnings:
        place, _, message = str(warning).partition(": ")
        places[message].append(place)
    for message, found in places.items():
        more = f" and {len(found) - 1} more" if len(found) > 1 else ""
        say(f"Warning: {found[0]}{more}: {message}")


def say_left_out(paths: Iterable[str]) -> None:
    for path in paths:
        say(f"Left out, as it matches no pattern: {path}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a callback that draws a progress bar for each stage, if stderr is a terminal."""
    from rich.console import Console
    from rich.progress import Progress, TaskID

    tasks: dict[str, TaskID] = {}
    quiet = not sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=quiet) as bars:

        def update(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=None)
            bars.update(tasks[stage], completed=done, total=total or None)

        yield update
