"""Selects and labels the windows that the learners train on."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.labels import labels_at
from ingest.recording import Recording
from ingest.sample_rates import Floats

Result = TypeVar("Result")


def read_usable(
    read: Callable[[Recording], Result], recordings: Sequence[Recording]
) -> list[Result]:
    """Apply `read` to each recording, skipping unfit ones. Raise `UnfitInput` if all are."""
    results, reason = [], "there are none"
    for recording in recordings:
        try:
            results.append(read(recording))
        except UnfitInput as error:
            reason = str(error)
    if not results:
        raise UnfitInput(f"no recording can be learned from: {reason}")
    return results


def window_labels(recording: Recording, centres_s: Floats, reach_s: float) -> NDArray[np.str_]:
    """Return each window's label: blank if it has none, or holds a change of activity."""
    offsets_s = np.linspace(-0.75, 0.75, 5) * reach_s
    labels = np.array([labels_at(recording.spans, centres_s + each) for each in offsets_s], str)
    return np.where((labels == labels[0]).all(axis=0), labels[0], "")


def encode_labels(labels: NDArray[np.str_]) -> tuple[tuple[str, ...], NDArray[np.intp]]:
    """Return the class names, and each label's index among them."""
    names, numbers = np.unique(labels, return_inverse=True)
    if len(names) < 2:
        raise UnfitInput("training needs labelled spans of two activities or more")
    return tuple(map(str, names)), numbers


def subsample_by_class(numbers: NDArray[np.intp], most: int) -> NDArray[np.intp]:
    """Pick at most about `most` rows, evenly spaced within each class. A rare class keeps all."""
    members = [np.flatnonzero(numbers == number) for number in range(numbers.max() + 1)]
    return np.concatenate([own[:: len(own) * len(members) // most + 1] for own in members])
