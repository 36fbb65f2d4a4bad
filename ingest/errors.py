"""Errors and warnings about an input, each with its place, its cause and how to fix it."""

from dataclasses import dataclass, replace
from typing import Self

MAX_LINES_LISTED = 10


@dataclass(frozen=True)
class Problem:
    """A fault in an input, or a warning about it, with its file and line where they are known."""

    message: str
    file: str = ""
    line: int | None = None

    def __str__(self) -> str:
        place = ", ".join(filter(None, [self.file, f"line {self.line}" if self.line else ""]))
        return f"{place}: {self.message}" if place else self.message


class InputError(ValueError):
    """An input cannot be read as it stands. Carries every problem that was found."""

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__()
        self.problems = tuple(Problem(p) if isinstance(p, str) else p for p in problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    def in_file(self, name: str) -> Self:
        """Return the same error, with `name` as the file of each problem that has none."""
        return type(self)(*(replace(p, file=p.file or name) for p in self.problems))


class LimitExceeded(InputError):
    """An input is past one of the size limits."""


def line_errors(problems: list[Problem], total: int) -> InputError:
    """Build an error for `total` faulty lines that lists the first few."""
    listed = problems[:MAX_LINES_LISTED]
    if total > len(listed):
        listed.append(Problem(f"{total - len(listed):,} more lines have the same kind of error."))
    return InputError(*listed)


def quoted(text: object) -> str:
    """Quote text from a file for a message, shortened and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")
