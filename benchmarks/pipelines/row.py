from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A line of the table. `met` is None where there is no aim."""

    what: str
    result: str
    baseline: str = ""
    aim: str = ""
    met: bool | None = None
