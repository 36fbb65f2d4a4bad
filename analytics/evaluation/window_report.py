"""The result of evaluating a classifier on windows: as an object, as JSON and as HTML."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from html import escape
from pathlib import Path
from typing import Any

from analytics.evaluation import metrics
from analytics.evaluation.metrics import Confusion
from analytics.evaluation.report import confusion_table, page_head, transfer_html
from analytics.evaluation.transfer import Transfer
from ingest.display.html_tables import html_table, paragraphs
from ingest.windows.window_sets import Windows

_INPUTS = {
    "raw": "It was given the windows as they are.",
    "flat": "It was given each window's samples as one row.",
    "statistics": "It was given each window's statistics, scaled by those of the training windows.",
    "function": "It was given what the function in `features` made of the windows.",
    "": "It was given whole recordings, and scored on their windows.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `evaluate` found. It prints, and shows in a notebook, as a summary."""

    name: str
    split: str
    features: str
    """What the estimator was given: raw, flat, statistics or function. Blank for a pipeline."""
    windows: Windows
    """The windows that were used, with their `options` and `summary`."""
    transfer: Transfer
    """The table of trained on one study, tested on another."""
    confusions: Mapping[str, Confusion]
    """For each fold, the number of windows by true and found class."""
    reference_confusions: Mapping[str, Confusion]
    notes: tuple[str, ...]
    """What was not scored, or counted as wrong, and why."""

    @property
    def scores(self) -> dict[str, float]:
        """`balanced_accuracy` and `accuracy`, over the tested windows of all folds together."""
        return _scores(self.confusion)

    @property
    def reference_scores(self) -> dict[str, float]:
        """The reference pipeline's scores on the same windows. Empty if there is none."""
        return _scores(sum(self.reference_confusions.values(), Confusion()))

    @property
    def folds(self) -> dict[str, dict[str, float]]:
        """The scores of each fold, under the name of whom or what it left out."""
        return {name: _scores(each) for name, each in self.confusions.items()}

    @property
    def confusion(self) -> Confusion:
        """The number of windows by true and found class."""
        return sum(self.confusions.values(), Confusion())

    @property
    def classes(self) -> list[str]:
        """The classes that were scored."""
        return sorted({true for true, _ in self.confusion})

    def to_json(self) -> dict[str, Any]:
        """Return everything but the windows themselves, as plain lists and dictionaries."""
        reference = {
            "name": self.transfer.reference,
            "scores": self.reference_scores,
            "folds": {name: _scores(each) for name, each in self.reference_confusions.items()},
        }
        found = {
            "estimator": self.name,
            "split": self.split,
            "features": self.features,
            "options": asdict(self.windows.options),
            "classes": self.classes,
            "scores": self.scores,
            "folds": self.folds,
            "confusion": [
                {"true": a, "found": b, "count": n} for (a, b), n in sorted(self.confusion.items())
            ],
            "reference": reference if self.reference_confusions else None,
            "transfer": self.transfer.to_json(),
            "windows": asdict(self.windows.summary),
            "notes": self.notes,
        }
        return dict(json.loads(json.dumps(found, default=float)))

    def to_html(self) -> str:
        """Return the full report as one page, with no script and nothing to fetch."""
        rows = [self._row(name, [name]) for name in self.confusions]
        parts = [
            page_head(f"{self.name} on {', '.join(self.transfer.studies) or 'the recordings'}"),
            paragraphs([self._method(), *self.notes]),
            "<h2>Scores</h2>",
            f'<div class="wide">{self._score_table(rows)}</div>',
            *(transfer_html(self.transfer) if len(self.transfer.studies) > 1 else ()),
            "<h2>Confusion matrix</h2>",
            "<p>In windows. A row is a true class, and a column a found one.</p>",
            confusion_table(self.confusion),
            f"<h2>Windows</h2><pre>{escape(repr(self.windows.summary))}</pre>",
        ]
        return "\n".join([*parts, "</html>\n"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as HTML or, if the name ends in `.json`, as JSON."""
        as_json = Path(path).suffix.lower() == ".json"
        text = json.dumps(self.to_json(), indent=2) + "\n" if as_json else self.to_html()
        Path(path).expanduser().write_text(text, encoding="utf-8")

    def __repr__(self) -> str:
        scores = ", ".join(f"{name.replace('_', ' ')} {v:.3f}" for name, v in self.scores.items())
        lines = [f"{self.name}: {scores}"]
        if reference := self.reference_scores:
            score = reference["balanced_accuracy"]
            lines.append(f"Reference, {self.transfer.reference}: balanced accuracy {score:.3f}")
        lines += [self._method(), *self.notes]
        return "\n".join([*lines, *(["", repr(self.transfer)] if self._several else [])])

    def _repr_html_(self) -> str:
        parts = [
            f"<p><strong>{escape(self.name)}</strong></p>",
            self._score_table([]),
            paragraphs([self._method(), *self.notes]),
            self.transfer._repr_html_() if self._several else "",
        ]
        return f"<div>{''.join(parts)}</div>"

    @property
    def _several(self) -> bool:
        return len(self.transfer.studies) > 1

    def _method(self) -> str:
        options = self.windows.options
        return (
            f"Split by {self.split} into {len(self.confusions)} folds, with "
            f"{len(set(self.windows.groups.tolist())):,} people and the classes "
            f"{', '.join(self.classes)}. Windows of {', '.join(options.sensors)}: "
            f"{options.seconds:g} s every {options.step / options.rate_hz:g} s at "
            f"{options.rate_hz:g} Hz, in the {options.frame} frame. {_INPUTS[self.features]}"
        )

    def _score_table(self, rows: list[list[str]]) -> str:
        header = ["Tested on", "windows", "accuracy", "balanced accuracy"]
        if self.reference_confusions:
            header.append(f"that of {self.transfer.reference}")
        return html_table(header, [self._row("All together", list(self.confusions)), *rows])

    def _row(self, title: str, folds: list[str]) -> list[str]:
        own = sum((self.confusions[name] for name in folds), Confusion())
        figures = [metrics.accuracy(own), metrics.balanced_accuracy(own)]
        if self.reference_confusions:
            other = sum((self.reference_confusions[name] for name in folds), Confusion())
            figures.append(metrics.balanced_accuracy(other))
        return [title, f"{own.total():,}", *(f"{figure:.3f}" for figure in figures)]


def _scores(confusion: Confusion) -> dict[str, float]:
    if not confusion:
        return {}
    return {
        "balanced_accuracy": metrics.balanced_accuracy(confusion),
        "accuracy": metrics.accuracy(confusion),
    }
