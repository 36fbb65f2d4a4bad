"""Asks a question of one or more studies."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from collectors.connection import ClientError, Connection


@dataclass(frozen=True)
class Answer:
    value: float | None  # None: the answer is exact, and no participant has the measure
    interval: tuple[float, float] | None
    epsilon: float
    remaining_epsilon: float
    exact: bool
    repeated: bool


def ask(
    connection: Connection,
    slugs: Sequence[str],
    measure: str,
    stat: str,
    epsilon: Decimal | float | str,
) -> Answer:
    """Waits for the answer. Raises `Refused` if a policy or the budget forbids the question."""
    question = {"studies": list(slugs), "measure": measure, "stat": stat, "epsilon": str(epsilon)}
    started = connection.json("POST", "queries/", question)
    result = connection.poll(f"queries/{started['id']}/", lambda state: state["state"] != "pending")
    if result["state"] != "done":
        raise ClientError("The server could not compute the answer. Asking again costs nothing.")
    return Answer(
        result["value"],
        result["interval"] and tuple(result["interval"]),
        result["epsilon"],
        result["remaining_epsilon"],
        result["exact"],
        result["repeated"],
    )
