"""Asks a question of one or more studies, about a measure, with a script or of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from decimal import Decimal
from typing import Any

from collectors.connection import ClientError, Connection, Refused

Epsilon = Decimal | float | str


@dataclass(frozen=True)
class ModelQuestion:
    """A model to score: a `file` that has been sent, by its digest, or a `reference` pipeline."""

    file: str = ""
    reference: str = ""
    window_s: float | None = None
    rate_hz: float | None = None
    sensors: Sequence[str] = ()
    classes: Sequence[str] = ()
    frame: str = "device"
    recall: bool = False


@dataclass(frozen=True)
class Question:
    """A query of a `measure`, as in `steps.cadence_spm` or `participants.age`, or a `script`."""

    measure: str = ""
    stat: str = "mean"
    label: str = ""
    where: Sequence[str] = ()  # such as "age>=30"
    group_by: str = ""
    quantile: float | None = None
    bins: int | None = None
    bounds: Sequence[tuple[float, float]] = ()
    private: bool = False  # also where an exact answer could be had
    script: str = ""
    slot_s: float = 2.0
    files: Mapping[str, str] = field(default_factory=dict)  # a script's: digests, by name
    model: ModelQuestion | None = None
    compare: Sequence[str] = ()  # two of the groups


@dataclass(frozen=True)
class AnswerValue:
    name: str  # its group, its bin, or its place in a script's vector
    value: float | None  # None: the answer is exact, and no participant has a value
    interval: tuple[float, float] | None
    too_noisy: bool = False  # the interval covers most of the possible range


@dataclass(frozen=True)
class Answer:
    """A query's result. `value`, `interval` and `too_noisy` are those of the first of `figures`."""

    id: str
    question: str
    unit: str
    figures: tuple[AnswerValue, ...]
    epsilon: float
    remaining_epsilon: float
    exact: bool
    repeated: bool
    title: str = ""  # the question in plain words
    difference: AnswerValue | None = None  # between two groups
    studies: tuple[str, ...] = ()

    @property
    def value(self) -> float | None:
        return self.figures[0].value

    @property
    def interval(self) -> tuple[float, float] | None:
        return self.figures[0].interval

    @property
    def too_noisy(self) -> bool:
        return self.figures[0].too_noisy


def ask(
    connection: Connection, slugs: Sequence[str], measure: str, stat: str, epsilon: Epsilon
) -> Answer:
    """Run a query, and wait for its answer. Raise `Refused` if a policy or budget forbids it."""
    return wait_for(connection, start(connection, slugs, Question(measure, stat), epsilon))


def estimate(
    connection: Connection,
    slugs: Sequence[str],
    question: Question,
    epsilon: Epsilon | None = None,
    error: float | None = None,
) -> dict[str, Any]:
    """Estimate the error for an ε, or the ε for an error, as in the API's `Estimate` schema."""
    chosen = {"epsilon": None if epsilon is None else str(epsilon), "error": error}
    return dict(connection.json("POST", "queries/estimate/", _request(slugs, question) | chosen))


def pool(
    connection: Connection, slugs: Sequence[str], question: Question, epsilon: Epsilon | None
) -> dict[str, Any]:
    """Add every study that can answer to `slugs`, as in the API's `Pool` schema."""
    request = _request(slugs, question) | {"epsilon": None if epsilon is None else str(epsilon)}
    return dict(connection.json("POST", "queries/pool/", request))


def start(
    connection: Connection, slugs: Sequence[str], question: Question, epsilon: Epsilon
) -> Mapping[str, Any]:
    """Start a query, and return its state, as the API's `Result` schema describes it."""
    request = _request(slugs, question) | {"epsilon": str(epsilon)}
    return dict(connection.json("POST", "queries/", request))


def wait_for(connection: Connection, result: Mapping[str, Any]) -> Answer:
    if result["state"] == "pending":
        result = connection.poll(f"queries/{result['id']}/", lambda now: now["state"] != "pending")
    if result["state"] == "awaiting_approval":
        raise Refused(
            "The contributor approves code first, and has been asked. Nothing is "
            "spent until then. Once you are told, the same command brings the answer."
        )
    if result["state"] == "cancelled":
        raise Refused(result["cancelled_because"])
    if result["state"] != "done":
        raise ClientError("The server could not compute the answer. Asking again costs nothing.")
    names = ("id", "question", "unit", "epsilon", "remaining_epsilon", "exact", "repeated")
    return Answer(
        figures=tuple(map(figure_from, result["figures"])),
        title=result.get("title", ""),
        difference=figure_from(result["difference"]) if result.get("difference") else None,
        studies=tuple(result["studies"]),
        **{name: result[name] for name in names},
    )


def figure_from(data: Mapping[str, Any]) -> AnswerValue:
    interval = data["interval"] and tuple(data["interval"])
    return AnswerValue(data["name"], data["value"], interval, data.get("too_noisy", False))


def cancel(connection: Connection, query_id: str) -> None:
    connection.request("DELETE", f"queries/{query_id}/")


def try_script(
    connection: Connection, slugs: Sequence[str], question: Question
) -> list[dict[str, Any]]:
    """Run a script on simulated participants. Each run is as in the API's `Rehearsal` schema."""
    started = connection.json("POST", "trials/", _request(slugs, question))
    trial = connection.poll(f"trials/{started['id']}/", lambda now: now["state"] != "pending")
    if trial["state"] != "done":
        raise ClientError("The server could not run the trial. Try again, or tell its operator.")
    return list(trial["runs"])


def _request(slugs: Sequence[str], question: Question) -> dict[str, Any]:
    return {"studies": list(slugs), **asdict(question)}
