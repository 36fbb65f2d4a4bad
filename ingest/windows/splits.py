"""Splits rows into training and test sets by person or by study, the same way on every run."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError

By = Literal["participant", "person", "study"]  # the first two are the same
Names = NDArray[np.str_]
Rows = NDArray[np.intp]


def chosen_rows(index: slice | Iterable[int], count: int) -> Rows:
    """Return the rows that a slice, a mask or a list of positions picks."""
    rows = np.arange(count)
    if isinstance(index, slice):
        return rows[index]
    picked = np.asarray(index)
    return rows[picked if picked.size else picked.astype(np.intp)]


def fold_rows(
    people: Names, studies: Names, by: By, n: int | None, seed: int
) -> list[tuple[Rows, Rows]]:
    """Return the training and test rows of `n` folds, or of one for each person or study."""
    units, order = _in_order(people, studies, by, seed)
    if n is None:
        tested = [[name] for name in sorted(order)]
    elif isinstance(n, int | np.integer) and 2 <= n <= len(order):
        tested = [order[first::n] for first in range(n)]
    else:
        raise InputError(
            f"There cannot be {n!r} folds. With {len(order)} to split, give 2 to {len(order)}."
        )
    return [_sides(people, np.isin(units, names)) for names in tested]


def split_rows(
    people: Names, studies: Names, by: By, test_share: float, seed: int
) -> tuple[Rows, Rows]:
    """Return training and test rows, with about `test_share` of the people or studies tested."""
    if not 0 < test_share < 1:
        raise InputError(f"`test_share` is {test_share!r}. Give a number between 0 and 1.")
    units, order = _in_order(people, studies, by, seed)
    count = min(max(1, round(test_share * len(order))), len(order) - 1)
    tested = [order[int((place + 0.5) * len(order) / count)] for place in range(count)]
    return _sides(people, np.isin(units, tested))


def _in_order(people: Names, studies: Names, by: By, seed: int) -> tuple[Names, list[str]]:
    """Return each row's unit, and the units shuffled within each study, so that folds mix them."""
    if by not in get_args(By):
        raise InputError(
            f"`by` is {by!r}. Use 'participant' or 'study', and give a number by its name, as in "
            "folds(n=5) or split(test_share=0.2)."
        )
    units = studies if by == "study" else people
    homes = defaultdict(list)
    for unit, study in set(zip(units.tolist(), studies.tolist(), strict=True)):
        homes[unit].append("" if by == "study" else study)
    if len(homes) < 2:
        remedy = "Split by participant, or load" if by == "study" else "Load"
        raise InputError(f"A split by {by} needs two or more, not {len(homes)}. {remedy} more.")

    def place(name: str) -> tuple[str, bytes]:
        return min(homes[name]), hashlib.sha256(f"{seed} {name}".encode()).digest()

    return units, sorted(homes, key=place)


def _sides(people: Names, tested: NDArray[np.bool_]) -> tuple[Rows, Rows]:
    """A tested person's rows in other studies are on neither side."""
    training = ~np.isin(people, np.unique(people[tested]))
    if not training.any():
        raise InputError(
            "Everyone in the other studies is also in the tested one, so nobody is left to train "
            "on. Split by participant."
        )
    return np.flatnonzero(training), np.flatnonzero(tested)
