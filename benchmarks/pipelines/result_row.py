"""One row of the pipeline benchmarks' results table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A line of the table. `met` and the `value` that it judges are None without an aim."""

    what: str
    result: str
    baseline: str = ""
    aim: str = ""
    met: bool | None = None
    value: float | None = None
