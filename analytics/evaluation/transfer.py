"""The table of trained on one study, tested on another.

Its rows of data are windows, or the classes of each episode. Either has a study, a person and a
class, which is all that is needed to decide who trains and who is tested in each cell.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from analytics.evaluation import metrics
from analytics.evaluation.metrics import Confusion
from analytics.pipelines.interface import UnfitInput
from ingest.display.html_tables import html_table, paragraphs
from ingest.windows.splits import Names, Rows, fold_rows

if TYPE_CHECKING:
    import polars as pl

MAX_FOLDS = 10  # of participants: with more people than this, each fold leaves several out

# Trains on the first rows and tests on the second. Raises `UnfitInput` if it cannot train.
Trial = Callable[[Rows, Rows], Confusion]


@dataclass(frozen=True)
class Cell:
    """One pair of studies. Where `score` is None, `note` says why."""

    trained_on: str
    tested_on: str
    score: float | None = None
    reference: float | None = None  # the reference pipeline's score on the same data
    chance: float | None = None  # of a guess among the classes that were learned
    count: int = 0  # of the windows, moments or events that were scored
    classes: tuple[str, ...] = ()  # those that were scored
    note: str = ""


@dataclass(frozen=True, repr=False)
class Transfer:
    """Scores for each pair of studies. `table[trained_on, tested_on]` gives one `Cell`."""

    cells: tuple[Cell, ...]
    metric: str  # "balanced_accuracy" or "f1"
    counted: str  # "windows", "moments" or "events"
    reference: str = ""  # the name of what the scores are compared with

    @property
    def studies(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(cell.trained_on for cell in self.cells))

    @property
    def caption(self) -> str:
        metric = "F1" if self.metric == "f1" else "Balanced accuracy"
        beside = f", with that of {self.reference} in brackets" if self.reference else ""
        return f"{metric} on the classes that both studies have{beside}."

    def __getitem__(self, studies: tuple[str, str]) -> Cell:
        return {(cell.trained_on, cell.tested_on): cell for cell in self.cells}[studies]

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.cells)

    def to_json(self) -> dict[str, Any]:
        cells = [asdict(cell) | {"classes": list(cell.classes)} for cell in self.cells]
        return asdict(self) | {"cells": cells}

    @classmethod
    def from_json(cls, found: Mapping[str, Any]) -> Self:
        cells = (Cell(**each | {"classes": tuple(each["classes"])}) for each in found["cells"])
        return cls(tuple(cells), found["metric"], found["counted"], found["reference"])

    def to_polars(self) -> "pl.DataFrame":
        """Return a row for each cell."""
        import polars as pl

        types = dict.fromkeys(("score", "reference", "chance"), pl.Float64())
        return pl.DataFrame(
            self.to_json()["cells"], schema_overrides={**types, "classes": pl.List(pl.String)}
        )

    def grid(self) -> list[list[str]]:
        """Lay the scores out as text: a header, then a row for each study that was trained on."""
        rows = [["trained on \\ tested on", *self.studies]]
        for study in self.studies:
            own = (cell for cell in self.cells if cell.trained_on == study)
            rows.append([study, *map(self.text_of, own)])
        return rows

    def notes(self) -> list[str]:
        """Explain the cells that are blank or marked, once for each reason."""
        return list(dict.fromkeys(cell.note for cell in self.cells if cell.note))

    def __repr__(self) -> str:
        rows = self.grid()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([self.caption, *lines, *self.numbered_notes()])

    def numbered_notes(self) -> list[str]:
        return [f"[{number}] {note}" for number, note in enumerate(self.notes(), 1)]

    def _repr_html_(self) -> str:
        header, *rows = self.grid()
        table = html_table(header, rows, header)
        return f"<div>{paragraphs([self.caption])}{table}{paragraphs(self.numbered_notes())}</div>"

    def text_of(self, cell: Cell) -> str:
        text = format_score(cell.score)
        if self.reference and cell.score is not None:
            text += f" ({format_score(cell.reference)})"
        return f"{text} [{self.notes().index(cell.note) + 1}]" if cell.note else text


def format_score(score: float | None) -> str:
    return "-" if score is None else f"{score:.2f}"


@dataclass(frozen=True, eq=False)
class Labelled:
    """The study, person and class of each row of data."""

    studies: Names
    people: Names
    classes: Names


def transfer_table(
    data: Labelled, trial: Trial, counted: str, reference: tuple[str, Trial] | None = None
) -> Transfer:
    """Fill the table. `counted` is what a trial's confusion matrix counts."""
    studies = dict.fromkeys(data.studies.tolist())
    trials = [trial, *([reference[1]] if reference else [])]
    cells = (_cell(data, a, b, trials, counted == "events") for a, b in product(studies, repeat=2))
    metric = "f1" if counted == "events" else "balanced_accuracy"
    return Transfer(tuple(cells), metric, counted, reference[0] if reference else "")


def _cell(
    data: Labelled, trained_on: str, tested_on: str, trials: Sequence[Trial], events: bool
) -> Cell:
    blank = Cell(trained_on, tested_on)
    source, target = data.studies == trained_on, data.studies == tested_on
    known = set(data.classes[source].tolist())
    shared = sorted(known & set(data.classes[target].tolist()))
    if len(known) < 2 and not events:  # a detector of one event also learns where there is none
        return replace(
            blank, note=f"{trained_on} has one class, so nothing can be learned from it."
        )
    if not shared:
        return replace(blank, note="The two studies have no class in common.")
    learned, notes = shared, []
    if len(shared) == 1 and not events:
        learned = sorted(known)
        notes.append(
            f"Only {shared[0]} is in both studies. This is the share of it that was found, which "
            "says nothing of false alarms."
        )
    training = np.flatnonzero(source & np.isin(data.classes, learned))
    folds = _folds(data, training, np.flatnonzero(target & np.isin(data.classes, shared)))
    if not all(len(rows) for rows, _ in folds):
        return replace(blank, note="The one participant cannot be both trained and tested on.")
    confusions = []
    for trial in trials:
        try:
            confusions.append(sum((trial(*fold) for fold in folds), Confusion()))
        except UnfitInput as unfit:
            if not confusions:
                return replace(blank, note=f"No model could be trained: {unfit}.")
            notes.append(f"The reference could not be trained: {unfit}.")
    scores = [
        metrics.precision_recall_f1(each)[2] if events else metrics.balanced_accuracy(each)
        for each in confusions
    ]
    return replace(
        blank,
        score=scores[0],
        reference=scores[1] if len(scores) > 1 else None,
        chance=None if events else 1 / len(learned),
        count=sum(count for (true, _), count in confusions[0].items() if true),
        classes=tuple(shared),
        note=" ".join(notes),
    )


def _folds(data: Labelled, training: Rows, tested: Rows) -> list[tuple[Rows, Rows]]:
    """Test strangers on all the training rows, and cross-validate those who are on both sides.

    On the diagonal that is everybody. Elsewhere it is whoever took part in both studies.
    """
    trainers = data.people[training]
    in_both = np.isin(data.people[tested], trainers)
    groups = [tested[~in_both], tested[in_both]]
    if (count := len(set(data.people[both := groups[1]].tolist()))) > 1:
        n = MAX_FOLDS if count > MAX_FOLDS else None
        parts = fold_rows(data.people[both], data.studies[both], "participant", n, 0)
        groups[1:] = [both[rows] for _, rows in parts]
    return [(training[~np.isin(trainers, data.people[rows])], rows) for rows in groups if len(rows)]
